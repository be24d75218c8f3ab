//go:build services

package auth

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/internal/testenv"
)

func TestManualsPythonRecipeMakesValidTokens(t *testing.T) {
	_, recipe, _ := strings.Cut(string(must(os.ReadFile("../../../docs/authentication.md"))), "```python")
	recipe, _, _ = strings.Cut(recipe, "```")
	python := exec.Command(testenv.Program(t, "python3"), "-c", recipe)
	python.Env = append(os.Environ(), "URL_SECRET="+urlSecret)
	out, err := python.CombinedOutput()
	tokens := strings.Fields(string(out))
	if err != nil || len(tokens) != 2 {
		t.Fatalf("%v\n%s", err, out)
	}

	a := newAuthenticator(t, config.Auth{URLSecret: urlSecret})
	granted(t, a, withToken(t, tokens[0], Upload, "/upload", ""), Grant{Owner: "alice", MaxSize: 5e6})
	granted(t, a, withToken(t, tokens[1], Download, "/upload", fileID), Grant{FileOwner: true})
}

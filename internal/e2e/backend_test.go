//go:build services

package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// startBackend runs testdata/backend.py, and returns a route that forwards to it.
func startBackend(t *testing.T) (route string) {
	addr := testenv.FreeAddr(t)
	program := block(t, "docs/forwarding.md", "python", "import hashlib") + string(read(t, "testdata/backend.py"))
	testenv.Start(t, command("", nil, testenv.Program(t, "python3"), "-c", program, strings.TrimPrefix(addr, "127.0.0.1:"), secret)).WaitListening(t, addr)
	return fmt.Sprintf("  - {path: /app, forward: {url: 'http://%s/uploads', secret: %s, timeout: 2m}}\n", addr, secret)
}

// echo is what the backend saw.
type echo struct {
	Pairs   [][2]string
	Headers []string
	Query   string
}

// echo returns it, having checked that each of these headers came once.
func (a *answer) echo(headers ...string) (e echo) {
	a.t.Helper()
	must(a.t, json.Unmarshal(a.want(202).body, &e))
	for _, want := range headers {
		name, _, _ := strings.Cut(want, " ")
		got := slices.DeleteFunc(slices.Clone(e.Headers), func(line string) bool { return !strings.HasPrefix(line, name) })
		if !slices.Equal(got, []string{want}) {
			a.t.Errorf("the backend got %q, want %q", got, want)
		}
	}
	return e
}

func TestInFrontOfABackend(t *testing.T) {
	t.Parallel()
	g, dir, data := serve(t, "routes:\n"+startBackend(t)), t.TempDir(), random(2*mib)
	write(t, dir, "é.bin", data)

	refusal := curl(t, dir, "-F", "file=@é.bin", "-F", "refuse=yes", g.url+"/app").refused(422, "refused")
	curl(t, dir, g.url+refusal.describes(0, "é.bin", data)).want(404)
	g.holdsNothing(t)

	const imitation = `{"owner":"imitated","files":[{"key":"imitated"}]}`
	a := curl(t, dir, g.url+"/app?page=2&sluice_manifest=imitated", "-b", "session=1",
		"-H", "Sluice-Signature: t=1,v1=imitated", "-H", "Sluice-Owner: imitated", "-H", "Sluice_Owner: imitated",
		"-H", "X-Sluice-Owner: imitated", "-H", "X-Forwarded-For: imitated", "-H", "X_Forwarded_For: imitated",
		"--form-string", "sluice_manifest="+imitation, "--form-string", "tag=é", "--form-string", "題=a&b=c+d %41\r\n",
		"-F", "file=@é.bin",
		"--form-string", "tag=日本", "--form-string", "Sluice.Manifest="+imitation, "--form-string", " sluice_manifest="+imitation,
		"--form-string", "sluice_manifest[]="+imitation, "--form-string", "sluice_manifest="+imitation, "--form-string", "tag=")
	e := a.echo("cookie: session=1", "x-forwarded-for: 127.0.0.1")
	want := [][2]string{{"tag", "é"}, {"題", "a&b=c+d %41\r\n"}, {"tag", "日本"}, {"tag", ""}}
	if e.Pairs[0][0] != "sluice_manifest" || !slices.Equal(e.Pairs[1:], want) || e.Query != "page=2" {
		t.Errorf("the backend got the fields %q and the query %q", e.Pairs, e.Query)
	}
	if strings.Contains(string(a.body), "imitated") {
		t.Errorf("an imitation reached the backend: %s", a.body)
	}
	if a.header.Get("Set-Cookie") != "seen=1" {
		t.Errorf("the client got the headers %v", a.header)
	}
	curl(t, dir, g.url+a.describes(0, "é.bin", data)).want(200).is(data)
}

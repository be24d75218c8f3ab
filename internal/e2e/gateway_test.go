//go:build services

package e2e

import (
	"bytes"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

const (
	mib = 1 << 20
	// patience bounds every wait. It is long because the machine may be busy.
	patience = 2 * time.Minute
	secret   = "a-secret-of-more-than-32-characters"
)

// gateway is one process of the command.
type gateway struct {
	*testenv.Process
	addr, url string
	// dir is its working directory.
	dir string
}

// serve runs the command with a config file, and with further variables.
func serve(t *testing.T, config string, env ...string) *gateway {
	t.Helper()
	return serveWith(t, testenv.Binary(t), append(env, "SLUICE_CONFIG="+write(t, t.TempDir(), "sluice.yaml", []byte(config)))...)
}

func serveWith(t *testing.T, binary string, env ...string) *gateway {
	t.Helper()
	g := &gateway{addr: testenv.FreeAddr(t), dir: t.TempDir()}
	g.url = "http://" + g.addr
	g.Process = testenv.Start(t, command(g.dir, env, binary, "serve", "--listen", g.addr))
	g.WaitListening(t, g.addr)
	return g
}

// holdsNothing waits until no file is stored or staged.
func (g *gateway) holdsNothing(t *testing.T) {
	t.Helper()
	eventually(t, "the data directory is empty", func() bool {
		stored, err1 := os.ReadDir(filepath.Join(g.dir, "data", "files"))
		staged, err2 := os.ReadDir(filepath.Join(g.dir, "data", "staging"))
		return err1 == nil && err2 == nil && len(stored)+len(staged) == 0
	})
}

// command inherits the environment, without the user's own settings for Sluice
// and git.
func command(dir string, env []string, program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(pair string) bool {
		return strings.HasPrefix(pair, "SLUICE_") || strings.HasPrefix(pair, "GIT_")
	}), env...)
	return cmd
}

// run returns the standard output of a command that must succeed.
func run(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var out bytes.Buffer
	cmd.Stdout = &out
	if err := testenv.Start(t, cmd).Wait(); err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &out)
	}
	return out.String()
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// random returns bytes that depend on their number.
func random(n int) []byte {
	data := make([]byte, n)
	rand.NewChaCha8([32]byte{byte(n), byte(n >> 8), byte(n >> 16), byte(n >> 24)}).Read(data)
	return data
}

func write(t *testing.T, dir, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, data, 0o644))
	return path
}

// hugeFile returns a sparse file of 200 MiB.
func hugeFile(t *testing.T) string {
	t.Helper()
	path := write(t, t.TempDir(), "huge.bin", nil)
	must(t, os.Truncate(path, 200*mib))
	return path
}

func read(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return data
}

// block returns a page's first fenced block in a language that starts with some text.
func block(t *testing.T, page, language, start string) string {
	t.Helper()
	fence := regexp.MustCompile("(?ms)^```" + language + "\n(" + regexp.QuoteMeta(start) + ".*?)^```")
	match := fence.FindSubmatch(read(t, testenv.Root(t), page))
	if match == nil {
		t.Fatalf("%s has no %s block that starts with %q", page, language, start)
	}
	return string(match[1])
}

// replace changes text that must be there.
func replace(t *testing.T, text, from, to string) string {
	t.Helper()
	if !strings.Contains(text, from) {
		t.Fatalf("%q is not in:\n%s", from, text)
	}
	return strings.ReplaceAll(text, from, to)
}

package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

const urlSecret = "0123456789abcdef0123456789abcdef"

// shell runs the real binary in an empty directory, with no settings but its own.
type shell struct {
	t   *testing.T
	dir string
	env []string
}

func newShell(t *testing.T, env ...string) *shell {
	inherited := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "SLUICE_") })
	return &shell{t, t.TempDir(), append(inherited, env...)}
}

func (s *shell) write(name, text string) {
	if err := os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600); err != nil {
		s.t.Fatal(err)
	}
}

func (s *shell) command(line string) *exec.Cmd {
	cmd := exec.Command(testenv.Binary(s.t), strings.Fields(line)...)
	cmd.Dir, cmd.Env = s.dir, s.env
	return cmd
}

// run wants the status, and each text on standard output for 0 and on standard
// error otherwise, with nothing on the other. It returns the output.
func (s *shell) run(line string, status int, texts ...string) string {
	s.t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := s.command(line)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	_ = testenv.Start(s.t, cmd).Wait()
	said, other := stdout.String(), stderr.String()
	if status != 0 {
		said, other = other, said
	}
	words := strings.Join(strings.Fields(said), " ")
	if got := cmd.ProcessState.ExitCode(); got != status || other != "" || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(words, text) }) {
		s.t.Errorf("sluice %s: status %d, want %d with %q\nstdout: %s\nstderr: %s", line, got, status, texts, &stdout, &stderr)
	}
	return strings.TrimSpace(said)
}

func TestUsage(t *testing.T) {
	s := newShell(t)
	s.run("", 0, "serve", "check", "token", "health", "version")
	s.run("version", 0, "sluice ", "go1.")
	s.run("--version", 0, "sluice ", "go1.")
	s.run("serv", exitUsage, `did you mean "serve"`)
	s.run("serve --lisen x", exitUsage, `did you mean "--listen"`)
}

func TestCheckPrintsEachRouteAndOpensNoStore(t *testing.T) {
	s := newShell(t, "SLUICE_CONFIG=s.yaml", "SECRET="+urlSecret)
	s.write("s.yaml", `
routes:
  - path: /upload
  - path: /photos
    auth: {url_secret: "${SECRET}"}
    chain:
      - sniff: {chunk_size: 4KiB}
      - store`)
	out := s.run("check", 0, "/upload chain digest -> store", "/photos chain sniff -> store chunk size 4 KiB, set by sniff", "auth url_secret")
	if entries, _ := os.ReadDir(s.dir); len(entries) != 1 || strings.Contains(out, urlSecret) {
		t.Errorf("check left %v and printed:\n%s", entries, out)
	}
}

func TestCheckPrintsWhoIsTold(t *testing.T) {
	s := newShell(t)
	s.write("s.yaml", `routes:
  - {path: /a, validate: {photo: {required: true}}, forward: {url: "http://127.0.0.1:3000/a?key=hidden", secret: 0123456789abcdef}}
  - {path: /b, webhook: {url: "http://127.0.0.1:3000/b", secret: 0123456789abcdef}}
`)
	s.run("check -c s.yaml", 0, "validate photo forward http://127.0.0.1:3000/a /b", "webhook http://127.0.0.1:3000/b")
}

func TestFlagsWinOnlyWhenGiven(t *testing.T) {
	s := newShell(t, "SLUICE_MAX_FILE_SIZE=2MB")
	s.write("on.yaml", "fsync: true\nlimits: {max_file_size: 1MB}")
	s.write("off.yaml", "fsync: false\nlisten: :80\nallow_anonymous: true")
	s.run("check -c on.yaml", 0, "fsync true", "2 MB a file")
	s.run("check -c on.yaml --fsync=false --max-file-size 100GiB", 0, "fsync false", "100 GiB a file")
	s.run("check -c off.yaml", 0, "fsync false")
	s.run("check -c off.yaml --fsync", 0, "fsync true")
	s.run("check -c off.yaml --allow-anonymous=false", exitFailure, "off.yaml:2", "--allow-anonymous")
}

func TestBadSettingsFailWithTheirPlace(t *testing.T) {
	s := newShell(t)
	s.write("typo.yaml", "page: true\nstorag: x")
	s.write("step.yaml", "routes:\n- path: /a\n  chain:\n  - snif\n  - store")
	for _, command := range []string{"check", "serve"} {
		s.run(command+" -c typo.yaml", exitFailure, `sluice: typo.yaml:2: unknown key "storag"; did you mean "storage"?`)
		s.run(command+" -c step.yaml", exitFailure, "step.yaml:4", "snif")
		s.run(command+" -c missing.yaml", exitFailure, "missing.yaml")
		s.run(command+" --max-file-size 1,5MB", exitFailure, "--max-file-size", "ambiguous")
		// The storage is a file, so nothing is served even if the guard is broken.
		s.run(command+" --listen :0 --storage typo.yaml", exitFailure, "no authentication", "--allow-anonymous")
	}
}

func TestEveryFlagIsDocumentedAndReachesTheSettings(t *testing.T) {
	page, err := os.ReadFile("../../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	var documented, flags []string
	for _, m := range regexp.MustCompile("(?m)^\\| `--([\\w-]+)`").FindAllSubmatch(page, -1) {
		documented = append(documented, string(m[1]))
	}
	for _, flag := range kong.Must(&settings{}, kong.NoDefaultHelp()).Model.Flags {
		flags = append(flags, flag.Name)
		value := "1KiB"
		if flag.IsBool() {
			value = "true"
		}
		var given, none settings
		if _, err := kong.Must(&given).Parse([]string{"--" + flag.Name + "=" + value}); err != nil {
			t.Fatal(err)
		}
		with, _ := given.load()
		without, _ := none.load()
		if reflect.DeepEqual(with, without) {
			t.Errorf("--%s changes nothing", flag.Name)
		}
	}
	if !slices.Equal(documented, flags) {
		t.Errorf("the manual lists %v\nthe command has %v", documented, flags)
	}
}

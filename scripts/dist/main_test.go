//go:build services && linux

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

func TestArchivesOpenWithStandardTools(t *testing.T) {
	t.Chdir(t.TempDir())
	files := map[string]string{
		"go.mod":                 "module example\n",
		"LICENSE":                "the licence",
		"README.md":              "the readme",
		"app/cmd/sluice/main.go": "package main\nvar version string\nfunc main() { print(version) }\n",
	}
	for _, pattern := range companions {
		if strings.Contains(pattern, "*") {
			files[strings.ReplaceAll(pattern, "*", "x")] = pattern
		}
	}
	for name, text := range files {
		os.MkdirAll(filepath.Dir(name), 0o755)
		if err := os.WriteFile(name, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if err := release("v1.2.3", "out", []string{"linux/" + runtime.GOARCH, "windows/amd64"}); err != nil {
		t.Fatal(err)
	}

	t.Chdir("out")
	run := func(program string, args ...string) string {
		out, err := exec.Command(program, args...).CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v\n%s", program, err, out)
		}
		return string(out)
	}
	if out := run(testenv.Program(t, "sha256sum"), "-c", "SHA256SUMS"); strings.Count(out, ": OK") != 2 {
		t.Errorf("want two checksums, got:\n%s", out)
	}
	linux, windows := "sluice_v1.2.3_linux_"+runtime.GOARCH, "sluice_v1.2.3_windows_amd64"
	run(testenv.Program(t, "tar"), "-xzf", linux+".tar.gz")
	run(testenv.Program(t, "python3"), "-m", "zipfile", "-e", windows+".zip", ".")

	if got := run(linux + "/sluice"); got != "v1.2.3" {
		t.Errorf("version %q", got)
	}
	for name, start := range map[string]string{
		linux + "/LICENSE":      "the licence",
		linux + "/README.md":    "the readme",
		windows + "/docs/x/x":   "docs/*/*",
		windows + "/LICENSE":    "the licence",
		windows + "/sluice.exe": "MZ",
	} {
		if data, err := os.ReadFile(name); !strings.HasPrefix(string(data), start) {
			t.Errorf("%s does not start with %q (%v)", name, start, err)
		}
	}
}

package testenv

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
)

var binary struct {
	once sync.Once
	path string
	err  error
}

// Binary returns the path of the sluice command, built once for each test
// process. It lies beside the test's own executable, in the directory that
// `go test` removes when it ends.
func Binary(t testing.TB) string {
	t.Helper()
	root := Root(t)
	binary.once.Do(func() { binary.path, binary.err = build(root) })
	if binary.err != nil {
		t.Fatal(binary.err)
	}
	return binary.path
}

func build(root string) (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	path := filepath.Join(filepath.Dir(self), "sluice-for-"+filepath.Base(self))
	if runtime.GOOS == "windows" && filepath.Ext(path) != ".exe" {
		path += ".exe"
	}
	dependOnSources(root)
	return path, compile(root, path)
}

func compile(root, path string) error {
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", path, "./app/cmd/sluice")
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building the sluice command: %w\n%s", err, out)
	}
	return nil
}

// Releases builds the sluice command of each release, and returns their paths by
// their commits. It needs a clone with its history.
func Releases(t testing.TB) map[string]string {
	t.Helper()
	run := func(name string, args ...string) string {
		cmd := exec.Command(name, args...)
		cmd.Dir = Root(t)
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v\n%s", cmd, err, out)
		}
		return string(out)
	}
	paths := map[string]string{}
	for commit := range strings.FieldsSeq(run(filepath.Join(Root(t), "scripts", "releases"))) {
		dir := t.TempDir()
		archive, path := filepath.Join(dir, "source.tar"), filepath.Join(dir, "sluice")
		run(Program(t, "git"), "archive", "--output", archive, commit)
		run(Program(t, "tar"), "-xf", archive, "-C", dir)
		if err := compile(dir, path); err != nil {
			t.Fatal(err)
		}
		paths[commit] = path
	}
	return paths
}

// dependOnSources lists every source directory. `go test` notes what a test
// opens, so a cached pass is not reused once the command's code has changed.
func dependOnSources(root string) {
	_ = filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		if err != nil || !d.IsDir() || path == root {
			return nil
		}
		if strings.HasPrefix(d.Name(), ".") || path == filepath.Join(root, "data") {
			return fs.SkipDir
		}
		return nil
	})
}

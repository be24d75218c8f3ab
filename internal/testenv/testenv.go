// Package testenv finds, builds, starts and stops the programs that tests run
// against. Everything listens on loopback and ends with the test.
//
// Programs that are not part of the system live in the tools directory, which
// scripts/install-services fills: $TOOLS_DIR, or else sluice in
// $XDG_CACHE_HOME or ~/.cache.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

const installHint = "install it with `scripts/install-services`, or run the tests with `make test-services`"

func toolsDir() string {
	if dir := os.Getenv("TOOLS_DIR"); dir != "" {
		return dir
	}
	cache := os.Getenv("XDG_CACHE_HOME")
	if cache == "" {
		home, _ := os.UserHomeDir()
		cache = filepath.Join(home, ".cache")
	}
	return filepath.Join(cache, "sluice")
}

// Program returns the path of a program, looking in the tools directory, on
// PATH and in /usr/sbin. It fails the test if the program is missing.
func Program(t testing.TB, name string) string {
	t.Helper()
	bin := filepath.Join(toolsDir(), "bin")
	for _, candidate := range []string{filepath.Join(bin, name), name, filepath.Join("/usr/sbin", name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	t.Fatalf("%s is not in %s, on PATH or in /usr/sbin: %s", name, bin, installHint)
	return ""
}

// NodeModules returns the node_modules directory that holds the packages of
// scripts/npm/package.json. Set NODE_PATH to it for require; an ES module
// needs a link named node_modules beside it instead.
func NodeModules(t testing.TB) string {
	t.Helper()
	dir := filepath.Join(toolsDir(), "npm", "node_modules")
	if _, err := os.Stat(filepath.Join(dir, ".package-lock.json")); err != nil {
		t.Fatalf("%s is missing: %s", dir, installHint)
	}
	return dir
}

// Root returns the directory of the module's go.mod.
func Root(t testing.TB) string {
	t.Helper()
	for dir := startDir; ; dir = filepath.Dir(dir) {
		// A nested module has a go.mod too, but not this package.
		if exists(dir, "go.mod") && exists(dir, "internal/testenv") {
			return dir
		}
		if dir == filepath.Dir(dir) {
			t.Fatalf("%q is not inside a checkout of Sluice", startDir)
		}
	}
}

// startDir is read before any test can change directory.
var startDir, _ = os.Getwd()

func exists(dir, name string) bool {
	_, err := os.Stat(filepath.Join(dir, name))
	return err == nil
}

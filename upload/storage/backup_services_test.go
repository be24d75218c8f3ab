//go:build services

package storage_test

import (
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// The manual's own line is run twice, as a nightly backup would be.
func TestRsyncOfARunningStore(t *testing.T) {
	manual, err := os.ReadFile("../../docs/storage.md")
	ok(t, err)
	line := regexp.MustCompile("`rsync ([^`]* data/ backup/)`").FindSubmatch(manual)
	if line == nil {
		t.Fatal("the manual has no rsync line")
	}
	dir := t.TempDir()
	d := open(t, dir+"/data", storage.DiskOptions{})
	kept := whileBusy(t, d, func() {
		for range 2 {
			cmd := exec.Command(testenv.Program(t, "rsync"), strings.Fields(string(line[1]))...)
			cmd.Dir = dir
			const vanished = 24
			out, err := cmd.CombinedOutput()
			if exit, exited := errors.AsType[*exec.ExitError](err); err != nil && (!exited || exit.ExitCode() != vanished) {
				t.Fatalf("%v: %s", err, out)
			}
		}
	})
	wantRestored(t, dir+"/backup", kept, false)
}

//go:build services

package faults

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// The kernel's answer to each sync of staging/ is replaced by EIO. Every file that is
// too large for the journal needs that sync. So does the start, which is why strace
// watches a path that the store is moved to afterwards.
func TestARealSyncFails(t *testing.T) {
	n := newNode(t, withRoute(`key: "{name}/{id}"`)).withAdmin()
	failing, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	failing = filepath.Join(failing, "store")
	n.wrapper = []string{
		testenv.Program(t, "strace"), "-f", "--seccomp-bpf", "-o", filepath.Join(t.TempDir(), "trace"), "-P", filepath.Join(failing, "staging"),
		"-e", "trace=fsync,fdatasync", "-e", "inject=fsync,fdatasync:error=EIO",
	}
	noLeak := n.start().leakCheck(0)
	if err := errors.Join(os.Rename(n.dir, failing), os.Symlink(failing, n.dir)); err != nil {
		t.Fatal(err)
	}

	large := strings.Repeat("x", 100_000)
	n.do("PUT", "/upload/doomed", large, as("ann")).want(500, "internal_error")
	n.do("POST", "/upload", filePart("fine", "content")+filePart("doomed", large)+formEnd, as("ann"), formType).want(500)
	url := n.do("POST", "/tus/", large, as("ann"), tusOn, tusType, "Upload-Length: 100000",
		"Upload-Metadata: filename "+encode("doomed")).want(500).Header.Get("Location")
	n.do("HEAD", url, "", as("ann"), tusOn).want(423)
	if files := n.filesIn("files"); len(files) > 0 {
		t.Errorf("published without a sync: %v", files)
	}
	n.do("DELETE", url, "", as("ann"), tusOn).want(204)
	if err := errors.Join(os.Remove(n.dir), os.Rename(failing, n.dir)); err != nil {
		t.Fatal(err)
	}
	n.wantWorking()
	noLeak()
	n.wantUsed("ann", 0)
}

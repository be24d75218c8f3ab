//go:build services

package faults

import (
	"path/filepath"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// The kernel's answer to each sync of one directory is replaced by EIO. That sync
// comes last, when the file has its name already.
func TestARealSyncFails(t *testing.T) {
	n := newNode(t, withRoute(`key: "{name}/{id}"`)).withAdmin()
	dir, err := filepath.EvalSymlinks(n.dir)
	if err != nil {
		t.Fatal(err)
	}
	n.wrapper = []string{
		testenv.Program(t, "strace"), "-f", "--seccomp-bpf", "-o", filepath.Join(t.TempDir(), "trace"), "-P", filepath.Join(dir, "files", "doomed"),
		"-e", "trace=fsync,fdatasync", "-e", "inject=fsync,fdatasync:error=EIO",
	}
	noLeak := n.start().leakCheck(0)

	n.do("PUT", "/upload/doomed", "content", as("ann")).want(500, "internal_error")
	n.do("POST", "/upload", filePart("fine", "content")+filePart("doomed", "content")+formEnd, as("ann"), formType).want(500)
	url := n.do("POST", "/tus/", "content", as("ann"), tusOn, tusType, "Upload-Length: 7",
		"Upload-Metadata: filename "+encode("doomed")).want(500).Header.Get("Location")
	n.do("HEAD", url, "", as("ann"), tusOn).want(423)
	if files := n.filesIn("files"); len(files) > 0 {
		t.Errorf("published without a sync: %v", files)
	}
	n.do("DELETE", url, "", as("ann"), tusOn).want(204)
	n.wantWorking()
	noLeak()
	n.wantUsed("ann", 0)
}

//go:build !unix

package control

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

func identify(dir string, _ fs.FileInfo) string {
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}
	return strings.ToLower(dir)
}

// Owner returns os.Geteuid, since access is inherited from the directory here.
func Owner(fs.FileInfo) int { return os.Geteuid() }

func isShared(fs.FileInfo) bool { return false }

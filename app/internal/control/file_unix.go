//go:build unix

package control

import (
	"fmt"
	"io/fs"
	"syscall"
)

// identify names a directory by what stays the same wherever it is mounted.
func identify(_ string, info fs.FileInfo) string {
	stat := info.Sys().(*syscall.Stat_t)
	return fmt.Sprint(stat.Dev, ":", stat.Ino)
}

// Owner returns the id of the user who owns a file, as os.Geteuid gives it.
func Owner(info fs.FileInfo) int { return int(info.Sys().(*syscall.Stat_t).Uid) }

func isShared(info fs.FileInfo) bool { return info.Mode().Perm()&0o077 != 0 }

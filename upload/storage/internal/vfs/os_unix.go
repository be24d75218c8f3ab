//go:build unix

package vfs

import (
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// syncAccess is the access that syncing a file needs.
const syncAccess = os.O_RDONLY

var (
	noSpace       = []error{syscall.ENOSPC, syscall.EDQUOT}
	noDescriptors = []error{syscall.EMFILE, syscall.ENFILE}
)

// CanName reports whether a valid key is also a file name on this system.
func CanName(string) bool { return true }

func links(info fs.FileInfo) int { return int(info.Sys().(*syscall.Stat_t).Nlink) }

func (o osFS) SyncDir(path string) error { return o.SyncFile(path) }

func (osFS) FreeSpace(path string) (int64, error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(path, &stat); err != nil {
		return 0, pathError("statfs", path, err)
	}
	return int64(stat.Bavail) * blockSize(&stat), nil
}

//go:build unix

package vfs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// syncAccess is the access that syncing a file needs.
const syncAccess = os.O_RDONLY

var (
	noSpace       = []error{syscall.ENOSPC, syscall.EDQUOT}
	unsupported   = []error{errors.ErrUnsupported, syscall.EPERM} // Linux says EPERM for a missing operation
	noDescriptors = []error{syscall.EMFILE, syscall.ENFILE}
)

// CanName reports whether a valid key is also a file name on this system.
func CanName(string) bool { return true }

func links(info fs.FileInfo) int { return int(info.Sys().(*syscall.Stat_t).Nlink) }

// Identity includes the time of birth, since the numbers of inodes are used again.
func (osFS) Identity(path string) (string, error) {
	var stat unix.Stat_t
	if err := unix.Lstat(path, &stat); err != nil {
		return "", pathError("stat", path, err)
	}
	return fmt.Sprintf("%d-%d", stat.Ino, birth(path, &stat)), nil
}

func (o osFS) SyncDir(path string) error { return o.SyncFile(path) }

func (osFS) FreeSpace(path string) (int64, error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(path, &stat); err != nil {
		return 0, pathError("statfs", path, err)
	}
	return int64(stat.Bavail) * blockSize(&stat), nil
}

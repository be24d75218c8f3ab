package vfs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/windows"
)

// syncAccess is the access that syncing a file needs.
const syncAccess = os.O_WRONLY

var (
	noSpace       = []error{syscall.ENOSPC, syscall.EDQUOT, windows.ERROR_DISK_FULL, windows.ERROR_HANDLE_DISK_FULL, windows.ERROR_DISK_QUOTA_EXCEEDED}
	unsupported   = []error{errors.ErrUnsupported, windows.ERROR_INVALID_FUNCTION}
	noDescriptors = []error{syscall.EMFILE, syscall.ENFILE, windows.ERROR_TOO_MANY_OPEN_FILES}
)

// CanName reports whether a valid key is also a file name on this system, which
// has device names, forbids some characters and drops a last dot or space.
func CanName(key string) bool {
	if _, err := filepath.Localize(key); err != nil || strings.ContainsAny(key, `<>:"|?*`) {
		return false
	}
	return !strings.Contains(key+"/", "./") && !strings.Contains(key+"/", " /")
}

func links(fs.FileInfo) int { return 1 }

func (osFS) Identity(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	var info windows.ByHandleFileInformation
	err = windows.GetFileInformationByHandle(windows.Handle(f.Fd()), &info)
	return fmt.Sprintf("%d-%d", info.FileIndexHigh, info.FileIndexLow), pathError("stat", path, err)
}

func (osFS) SyncDir(path string) error {
	dir, err := os.OpenFile(path, os.O_WRONLY|windows.O_FILE_FLAG_BACKUP_SEMANTICS, 0)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

func (osFS) FreeSpace(path string) (int64, error) {
	name, err := windows.UTF16PtrFromString(path)
	if err != nil {
		return 0, err
	}
	var free uint64
	err = windows.GetDiskFreeSpaceEx(name, &free, nil, nil)
	return int64(free), pathError("statfs", path, err)
}

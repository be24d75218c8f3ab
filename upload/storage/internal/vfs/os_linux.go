package vfs

import (
	"errors"
	"fmt"
	"io"
	"io/fs"

	"golang.org/x/sys/unix"
)

// file is a bare descriptor. Opening an os.File costs five more system calls,
// spent on finding out that a regular file cannot be polled.
type file struct {
	fd   int
	path string
}

func openFile(path string, flag int, mode fs.FileMode) (*file, error) {
	f := &file{path: path}
	return f, f.call("open", func() (err error) {
		f.fd, err = unix.Open(path, flag|unix.O_CLOEXEC, uint32(mode.Perm()))
		return err
	})
}

func (f *file) call(op string, call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return pathError(op, f.path, err)
		}
	}
}

func (f *file) WriteAt(p []byte, off int64) (int, error) {
	done := 0
	for done < len(p) {
		n, err := unix.Pwrite(f.fd, p[done:], off+int64(done))
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return done, pathError("write", f.path, err)
		case n == 0:
			return done, pathError("write", f.path, io.ErrShortWrite)
		default:
			done += n
		}
	}
	return done, nil
}

func (f *file) Chmod(mode fs.FileMode) error {
	return f.call("chmod", func() error { return unix.Fchmod(f.fd, uint32(mode.Perm())) })
}

func (f *file) Sync() error {
	return f.call("sync", func() error { return unix.Fsync(f.fd) })
}

func (f *file) Truncate(size int64) error {
	return f.call("truncate", func() error { return unix.Ftruncate(f.fd, size) })
}

func (f *file) Reserve(off, n int64) { _ = unix.Fallocate(f.fd, unix.FALLOC_FL_KEEP_SIZE, off, n) }

// StartWriteback does not wait, so it leaves any error for Sync to report.
func (f *file) StartWriteback(off, n int64) {
	_ = unix.SyncFileRange(f.fd, off, n, unix.SYNC_FILE_RANGE_WRITE)
}

func (f *file) Close() error {
	fd := f.fd
	f.fd = -1
	return pathError("close", f.path, unix.Close(fd))
}

type volume struct{ *file }

// Sync ends with an fsync because ext4 without a journal flushes the device's
// cache before syncfs has written the last metadata.
func (v volume) Sync() error {
	if err := v.call("syncfs", func() error { return unix.Syncfs(v.fd) }); err != nil {
		return err
	}
	return v.file.Sync()
}

func (osFS) OpenVolume(path string) (Volume, error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(path, &stat); err != nil {
		return nil, pathError("statfs", path, err)
	}
	// Network and user-space file systems may take syncfs for a hint.
	kind := uint32(stat.Type)
	if kind != unix.EXT4_SUPER_MAGIC && kind != unix.XFS_SUPER_MAGIC || !syncfsReportsErrors() {
		return nil, errors.ErrUnsupported
	}
	f, err := openFile(path, unix.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	return volume{f}, nil
}

// syncfsReportsErrors holds from Linux 5.17. Before 5.8 syncfs dropped errors of
// writeback, and before 5.17 those of the file system's own sync.
func syncfsReportsErrors() bool {
	var name unix.Utsname
	if unix.Uname(&name) != nil {
		return false
	}
	var major, minor int
	_, _ = fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &major, &minor)
	return major > 5 || major == 5 && minor >= 17
}

func blockSize(stat *unix.Statfs_t) int64 { return int64(stat.Frsize) } //nolint:unconvert // 32 bits wide on some CPUs

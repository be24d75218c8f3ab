package vfs

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"syscall"

	"github.com/gofrs/flock"
)

// OS returns the operating system's file system.
func OS() FS { return osFS{} }

type osFS struct{}

// dirBatch is how many directory entries are held at a time.
const dirBatch = 256

func (osFS) Create(path string, mode fs.FileMode) (File, error) {
	f, err := openFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return nil, err
	}
	if err := ignoreUnsupported(f.Chmod(mode)); err != nil {
		_ = f.Close()
		_ = os.Remove(path)
		return nil, err
	}
	return f, nil
}

func (osFS) OpenWrite(path string) (File, error) {
	f, err := openFile(path, os.O_WRONLY, 0)
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (osFS) Open(path string) (Reader, error) {
	f, err := openToRead(path)
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (osFS) ReadFile(path string) ([]byte, error) { return os.ReadFile(path) }

func (osFS) Lstat(path string) (Info, error) {
	info, err := os.Lstat(path)
	if err != nil {
		return Info{}, err
	}
	return Info{Dir: info.IsDir(), Regular: info.Mode().IsRegular(), Size: info.Size(), Links: links(info), Modified: info.ModTime()}, nil
}

func (osFS) ReadDir(path string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		dir, err := os.Open(path)
		if err != nil {
			yield(Entry{}, err)
			return
		}
		defer dir.Close()
		for {
			entries, err := dir.ReadDir(dirBatch)
			for _, entry := range entries {
				if !yield(Entry{Name: entry.Name(), Dir: entry.IsDir()}, nil) {
					return
				}
			}
			if err != nil {
				if err != io.EOF {
					yield(Entry{}, err)
				}
				return
			}
		}
	}
}

func (osFS) Mkdir(path string, mode fs.FileMode) error {
	if err := os.Mkdir(path, mode); err != nil {
		return err
	}
	// An inherited setgid bit is how an operator shares the tree with a group.
	info, err := os.Stat(path)
	if err != nil || info.Mode()&^fs.ModeDir == mode|info.Mode()&fs.ModeSetgid {
		return err
	}
	return ignoreUnsupported(os.Chmod(path, mode|info.Mode()&fs.ModeSetgid))
}

func (osFS) Chmod(path string, mode fs.FileMode) error { return os.Chmod(path, mode) }
func (osFS) Rename(from, to string) error              { return os.Rename(from, to) }
func (osFS) Remove(path string) error                  { return os.Remove(path) }

func (osFS) Link(from, to string) error {
	err := os.Link(from, to)
	if isAny(err, unsupported) {
		return fmt.Errorf("%w: %w", errors.ErrUnsupported, err)
	}
	return err
}

// ignoreUnsupported lets a volume that has no modes keep its own.
func ignoreUnsupported(err error) error {
	if isAny(err, unsupported) {
		return nil
	}
	return err
}

func (osFS) Lend(path string) (Loan, error) { return loan(path), nil }

type loan string

func (l loan) Path() string     { return string(l) }
func (loan) Simulated() bool    { return false }
func (loan) Changed(bool) error { return nil }
func (loan) Close() error       { return nil }

func (osFS) RemoveDir(path string) error { return pathError("rmdir", path, syscall.Rmdir(path)) }

func (osFS) SyncFile(path string) error {
	f, err := openFile(path, syncAccess, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Sync()
}

func (osFS) Lock(path string, mode fs.FileMode) (io.Closer, error) {
	lock := flock.New(path, flock.SetPermissions(mode), flock.SetFlag(os.O_CREATE|os.O_RDWR))
	locked, err := lock.TryLock()
	if err != nil {
		return nil, err
	}
	if !locked {
		return nil, ErrLocked
	}
	return lock, nil
}

func pathError(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}

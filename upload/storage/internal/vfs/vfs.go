// Package vfs is the part of a file system that the disk store uses, so that
// tests can put one that crashes and fails in its place.
package vfs

import (
	"errors"
	"io"
	"io/fs"
	"iter"
	"syscall"
)

// ErrLocked means that someone else holds a lock.
var ErrLocked = errors.New("locked")

// FS is a file system. Modes are exact, whatever the umask.
type FS interface {
	// Create makes a file that must not exist yet. On an error there is none.
	Create(path string, mode fs.FileMode) (File, error)
	OpenWrite(path string) (File, error)
	Open(path string) (Reader, error)
	ReadFile(path string) ([]byte, error)
	Lstat(path string) (Info, error)
	// ReadDir streams a directory's entries. An error ends the sequence.
	ReadDir(path string) iter.Seq2[Entry, error]

	Mkdir(path string, mode fs.FileMode) error
	Chmod(path string, mode fs.FileMode) error
	Link(from, to string) error
	Rename(from, to string) error
	Remove(path string) error
	// RemoveDir removes an empty directory, and never a file.
	RemoveDir(path string) error

	// SyncFile makes a file's bytes durable, and SyncDir a directory's entries.
	SyncFile(path string) error
	SyncDir(path string) error
	// OpenVolume returns errors.ErrUnsupported unless the volume of path can be
	// synced as a whole, with errors reported.
	OpenVolume(path string) (Volume, error)

	// Lock takes an exclusive lock that ends with the process, or is ErrLocked.
	Lock(path string, mode fs.FileMode) (io.Closer, error)
	FreeSpace(path string) (int64, error)
}

// File is a file open for writing.
type File interface {
	io.WriterAt
	io.Closer
	Sync() error
	Truncate(size int64) error
	// Reserve allocates a range without changing the size, and StartWriteback
	// sends one to the device without waiting. Both are only advice.
	Reserve(off, n int64)
	StartWriteback(off, n int64)
}

// Reader is a file open for reading.
type Reader interface {
	io.ReadSeekCloser
	io.ReaderAt
}

// Volume syncs every file and directory of a volume in one call.
type Volume interface {
	io.Closer
	Sync() error
}

// Info describes a path. Links is 1 where the system does not tell.
type Info struct {
	Dir, Regular bool
	Size         int64
	Links        int
}

// Entry is a name in a directory.
type Entry struct {
	Name string
	Dir  bool
}

// IsMissing reports whether err says that a path, or its directory, is not there.
func IsMissing(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// IsNoSpace reports whether err says that the volume or a quota is full.
func IsNoSpace(err error) bool { return isAny(err, noSpace) }

// IsNoDescriptors reports whether err says that too many files are open.
func IsNoDescriptors(err error) bool { return isAny(err, noDescriptors) }

func isAny(err error, kinds []error) bool {
	for _, kind := range kinds {
		if errors.Is(err, kind) {
			return true
		}
	}
	return false
}

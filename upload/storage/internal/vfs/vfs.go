// Package vfs is the part of a file system that the disk store uses, so that
// tests can put one that crashes and fails in its place.
package vfs

import (
	"errors"
	"io"
	"io/fs"
	"iter"
	"os"
	"syscall"
	"time"
)

// ErrLocked means that someone else holds a lock.
var ErrLocked = errors.New("locked")

// FS is a file system. Modes are exact, whatever the umask.
type FS interface {
	// Create makes a file that must not exist yet. On an error there is none.
	Create(path string, mode fs.FileMode) (File, error)
	// WriteNew makes a file that appears with all its bytes or not at all, and
	// never in another's place. It syncs nothing. It may be errors.ErrUnsupported.
	WriteNew(path string, data []byte, mode fs.FileMode) error
	OpenWrite(path string) (File, error)
	Open(path string) (Reader, error)
	ReadFile(path string) ([]byte, error)
	Lstat(path string) (Info, error)
	// Identity returns what tells a file or a directory from a copy of it.
	Identity(path string) (string, error)
	// Lend gives a file to a library that works on the system's own files.
	Lend(path string) (Loan, error)
	// ReadDir streams a directory's entries. An error ends the sequence.
	ReadDir(path string) iter.Seq2[Entry, error]

	Mkdir(path string, mode fs.FileMode) error
	Chmod(path string, mode fs.FileMode) error
	// Link is errors.ErrUnsupported on a volume that has no hard links.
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

	// TakesDirectWrites reports whether File.SetDirect pays on the volume of path.
	TakesDirectWrites(path string) bool

	// Lock takes an exclusive lock that ends with the process, or is ErrLocked.
	Lock(path string, mode fs.FileMode) (io.Closer, error)
	FreeSpace(path string) (int64, error)
}

// File is a file open for writing.
type File interface {
	io.WriterAt
	io.Closer
	// Sync makes the bytes and the size durable.
	Sync() error
	// SyncData is Sync for a file whose times and mode do not matter.
	SyncData() error
	Truncate(size int64) error
	// Reserve allocates a range, which may make the file longer. StartWriteback
	// sends a range to the device without waiting. SetDirect sends the writes that
	// follow past the page cache, as long as their addresses, offsets and lengths
	// are multiples of Block. All three are only advice.
	Reserve(off, n int64)
	StartWriteback(off, n int64)
	SetDirect(on bool)
}

// Block is the unit of direct writes.
const Block = 4096

// Loan is a file that a library changes by itself, in atomic steps.
type Loan interface {
	// Path is where the system has the file.
	Path() string
	// Simulated says that the library need not sync it.
	Simulated() bool
	// Changed is called after each step, which fails with its error.
	Changed(synced bool) error
	io.Closer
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
	Modified     time.Time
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

// IsFromLink reports whether err comes from giving a file a name.
func IsFromLink(err error) bool {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Op == "link"
	}
	_, ok := errors.AsType[*os.LinkError](err)
	return ok
}

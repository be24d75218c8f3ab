package storage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// DiskOptions adjusts a Disk. The zero value is durable.
type DiskOptions struct {
	// NoSync leaves writing back to the operating system. Commits still survive
	// the death of the process, but not a loss of power.
	NoSync bool
	// FileMode and DirMode are the exact permissions of new files and
	// directories, whatever the umask. Default: 0644 and 0755.
	FileMode, DirMode fs.FileMode
}

// Disk stores files in a local directory, each as the plain file files/<key>.
// The volume must support hard links. One Disk at a time can use a directory.
type Disk struct {
	fs   vfs.FS
	root string
	opts DiskOptions
	lock io.Closer

	foldsCase bool          // the volume takes "a" and "A" for one name
	run       string        // starts every name staged by this Disk
	staged    atomic.Uint64 // and this count ends it
	closed    atomic.Bool

	syncer   syncer
	queue    queue
	partials partialTable

	// removal is held to remove a published name, and shared to look one up, so
	// that a reader cannot pair one file's Info with its successor's bytes.
	removal sync.RWMutex
}

var (
	_ Resumer       = (*Disk)(nil)
	_ SpaceReporter = (*Disk)(nil)
	_ Importer      = (*Disk)(nil)
)

var errClosed = fmt.Errorf("%w: the store is closed", ErrUnavailable)

// OpenDisk opens the store in dir, creating it if need be. It finishes or undoes
// what a crash interrupted, and proves that the directory is writable. It
// refuses a directory that is in use, or whose layout it does not know.
func OpenDisk(dir string, opts DiskOptions) (*Disk, error) {
	return openDisk(vfs.OS(), dir, opts)
}

func openDisk(fsys vfs.FS, dir string, opts DiskOptions) (*Disk, error) {
	opts.FileMode, opts.DirMode = cmp.Or(opts.FileMode, 0o644), cmp.Or(opts.DirMode, 0o755)
	switch {
	case dir == "":
		return nil, errors.New("storage: no directory given")
	case opts.FileMode&^fs.ModePerm != 0 || opts.FileMode&0o400 == 0:
		return nil, fmt.Errorf("storage: file mode %#o must be at most 0777 and let the owner read", uint32(opts.FileMode))
	case opts.DirMode&^(fs.ModePerm|fs.ModeSetgid|fs.ModeSticky) != 0 || opts.DirMode&0o700 != 0o700:
		return nil, fmt.Errorf("storage: directory mode %#o must be from 0700 to 0777", uint32(opts.DirMode))
	}
	root, err := filepath.Abs(dir)
	if err != nil {
		return nil, fmt.Errorf("storage: %w", err)
	}
	d := &Disk{fs: fsys, root: root, opts: opts, run: NewID()[:12] + "-"}
	d.syncer.fs, d.syncer.off = fsys, opts.NoSync
	if err := d.start(); err != nil {
		_ = d.release()
		return nil, classify(fmt.Errorf("cannot use %s: %w", root, err))
	}
	return d, nil
}

// Close waits for running commits and gives up the directory. Files that are
// still staged are swept by the next OpenDisk.
func (d *Disk) Close() error {
	if d.closed.Swap(true) {
		return nil
	}
	d.queue.close()
	d.partials.wait()
	err := d.catchUp()
	if err == nil {
		err = d.syncer.sync(nil, []string{d.path(stagingDir)})
	}
	return classify(errors.Join(err, d.release()))
}

func (d *Disk) release() error {
	d.syncer.close()
	if d.lock == nil {
		return nil
	}
	return d.lock.Close()
}

// FreeSpace returns how many bytes the volume has left for an ordinary user.
func (d *Disk) FreeSpace() (int64, error) {
	free, err := d.fs.FreeSpace(d.root)
	return free, classify(err)
}

// ready returns why a call cannot begin, or nil.
func (d *Disk) ready(ctx context.Context) error {
	if d.closed.Load() {
		return errClosed
	}
	return ctx.Err()
}

// path returns the place of a slash-separated name in the store.
func (d *Disk) path(name string) string { return d.root + filepath.FromSlash("/"+name) }

// in returns the place of name in one of the store's directories.
func (d *Disk) in(dir, name string) string {
	return d.root + filepath.FromSlash("/"+dir+"/"+name)
}

func (d *Disk) newStagedName() string { return d.run + strconv.FormatUint(d.staged.Add(1), 36) }

// remove removes a file, unless it is gone already.
func (d *Disk) remove(path string) error {
	if err := d.fs.Remove(path); !vfs.IsMissing(err) {
		return err
	}
	return nil
}

// stat is Lstat for a path that may well be missing.
func (d *Disk) stat(path string) (info vfs.Info, exists bool, err error) {
	info, err = d.fs.Lstat(path)
	if vfs.IsMissing(err) {
		return info, false, nil
	}
	return info, err == nil, err
}

// writeFile makes a new file, not yet synced. After an error it may exist.
func (d *Disk) writeFile(path string, data []byte) error {
	f, err := d.fs.Create(path, d.opts.FileMode)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(data, 0)
	return cmp.Or(err, f.Close())
}

// classify gives an error of the file system its kind.
func classify(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, ErrNoSpace), errors.Is(err, ErrUnavailable), errors.Is(err, ErrNotFound),
		errors.Is(err, ErrInvalidKey), errors.Is(err, ErrConflict), errors.Is(err, ErrDamaged):
		return err
	case vfs.IsNoSpace(err):
		return fmt.Errorf("%w: %w", ErrNoSpace, err)
	case vfs.IsNoDescriptors(err):
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return fmt.Errorf("storage: %w", err)
}

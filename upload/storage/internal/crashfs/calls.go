package crashfs

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"iter"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// Create implements vfs.FS.
func (f *FS) Create(path string, _ fs.FileMode) (file vfs.File, err error) {
	err = f.at("create", path, func(at place) error {
		n := newFile()
		if err := at.add(n); err != nil {
			return err
		}
		file = f.newHandle(n, path)
		return nil
	})
	return file, err
}

// WriteNew implements vfs.FS.
func (f *FS) WriteNew(path string, data []byte, _ fs.FileMode) error {
	if !f.Volume || f.NoLinks {
		return errors.ErrUnsupported
	}
	return f.at("link", path, func(at place) error {
		n := newFile()
		n.data, n.dirty = slices.Clone(data), span{0, len(data)}
		return at.add(n)
	})
}

// Identity implements vfs.FS.
func (f *FS) Identity(path string) (id string, err error) {
	err = f.on("stat", path, func(at place) error {
		id = strconv.FormatInt(at.node.id, 10)
		return nil
	})
	return id, err
}

// TakesDirectWrites implements vfs.FS.
func (f *FS) TakesDirectWrites(string) bool { return f.Volume }

// OpenWrite implements vfs.FS.
func (f *FS) OpenWrite(path string) (file vfs.File, err error) {
	err = f.on("open", path, func(at place) error {
		file = f.newHandle(at.node, path)
		return nil
	})
	return file, err
}

// Open implements vfs.FS.
func (f *FS) Open(path string) (r vfs.Reader, err error) {
	err = f.on("open", path, func(at place) error {
		r = struct {
			*bytes.Reader
			io.Closer
		}{bytes.NewReader(at.node.data), f.newHandle(at.node, path)}
		return nil
	})
	return r, err
}

// ReadFile implements vfs.FS.
func (f *FS) ReadFile(path string) (data []byte, err error) {
	err = f.on("read", path, func(at place) error {
		data = slices.Clone(at.node.data)
		return nil
	})
	return data, err
}

// Lstat implements vfs.FS.
func (f *FS) Lstat(path string) (info vfs.Info, err error) {
	err = f.on("stat", path, func(at place) error {
		dir := at.node.entries != nil
		info = vfs.Info{Dir: dir, Regular: !dir, Size: int64(len(at.node.data)), Links: at.node.links}
		return nil
	})
	return info, err
}

// ReadDir implements vfs.FS.
func (f *FS) ReadDir(path string) iter.Seq2[vfs.Entry, error] {
	return func(yield func(vfs.Entry, error) bool) {
		var entries []vfs.Entry
		err := f.on("readdir", path, func(at place) error {
			for _, name := range slices.Sorted(maps.Keys(at.node.entries)) {
				entries = append(entries, vfs.Entry{Name: name, Dir: at.node.entries[name].entries != nil})
			}
			return nil
		})
		if err != nil {
			yield(vfs.Entry{}, err)
		}
		for _, entry := range entries {
			if !yield(entry, nil) {
				return
			}
		}
	}
}

// Mkdir implements vfs.FS.
func (f *FS) Mkdir(path string, _ fs.FileMode) error {
	return f.at("mkdir", path, func(at place) error { return at.add(newDir()) })
}

// Chmod implements vfs.FS. Modes are not kept.
func (f *FS) Chmod(path string, _ fs.FileMode) error {
	return f.on("chmod", path, func(place) error { return nil })
}

// Link implements vfs.FS.
func (f *FS) Link(from, to string) error {
	if f.NoLinks {
		return errors.ErrUnsupported
	}
	return f.on("link", from, func(at place) error { return f.find(to).add(at.node) })
}

// Rename implements vfs.FS.
func (f *FS) Rename(from, to string) error {
	return f.on("rename", from, func(at place) error {
		target := f.find(to)
		if target.err != nil {
			return target.err
		} else if target.node != nil && target.node.entries != nil {
			return syscall.EISDIR
		}
		target.set(at.node)
		at.set(nil)
		if f.NoLinks {
			delete(at.dir.syncedEntries, at.name)
			for path := to; path != filepath.Dir(path); path = filepath.Dir(path) {
				if above := f.find(path); above.dir != nil {
					above.dir.syncedEntries[above.name] = above.node
				}
			}
		}
		return nil
	})
}

// Remove implements vfs.FS.
func (f *FS) Remove(path string) error { return f.remove("remove", path) }

// RemoveDir implements vfs.FS.
func (f *FS) RemoveDir(path string) error { return f.remove("rmdir", path) }

func (f *FS) remove(op, path string) error {
	return f.on(op, path, func(at place) error {
		if op == "rmdir" && at.node.entries == nil {
			return syscall.ENOTDIR
		} else if len(at.node.entries) > 0 {
			return syscall.ENOTEMPTY
		}
		at.set(nil)
		return nil
	})
}

// SyncFile implements vfs.FS.
func (f *FS) SyncFile(path string) error {
	return f.call("sync", path, func(failed bool) error {
		at := f.find(path)
		if at.node == nil {
			return syscall.ENOENT
		}
		at.node.sync(failed)
		return nil
	})
}

// SyncDir implements vfs.FS.
func (f *FS) SyncDir(path string) error { return f.SyncFile(path) }

// OpenVolume implements vfs.FS.
func (f *FS) OpenVolume(path string) (v vfs.Volume, err error) {
	err = f.on("open", path, func(place) error {
		if !f.Volume {
			return errors.ErrUnsupported
		}
		v = volume{f.newHandle(&node{}, path)}
		return nil
	})
	return v, err
}

// Lock implements vfs.FS.
func (f *FS) Lock(path string, _ fs.FileMode) (lock io.Closer, err error) {
	err = f.at("lock", path, func(at place) error {
		n := at.node
		if n == nil {
			n = newFile()
			if err := at.add(n); err != nil {
				return err
			}
		} else if n.locked {
			return vfs.ErrLocked
		}
		n.locked, lock = true, f.newHandle(n, path)
		return nil
	})
	return lock, err
}

// FreeSpace implements vfs.FS.
func (f *FS) FreeSpace(path string) (int64, error) {
	return 1 << 40, f.on("statfs", path, func(place) error { return nil })
}

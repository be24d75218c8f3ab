package storage

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"path"
	"strings"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// Open returns a published file, as an *os.File, and its Info.
func (d *Disk) Open(ctx context.Context, key string) (Reader, Info, error) {
	d.removal.RLock()
	defer d.removal.RUnlock()
	info, err := d.statKey(ctx, key)
	if err != nil {
		return nil, Info{}, err
	}
	file, err := d.fs.Open(d.in(filesDir, key))
	if vfs.IsMissing(err) {
		return nil, Info{}, notFound(key)
	} else if err != nil {
		return nil, Info{}, classify(err)
	}
	return file, info, nil
}

// Stat returns a published file's Info.
func (d *Disk) Stat(ctx context.Context, key string) (Info, error) {
	d.removal.RLock()
	defer d.removal.RUnlock()
	return d.statKey(ctx, key)
}

func (d *Disk) statKey(ctx context.Context, key string) (Info, error) {
	if err := d.ready(ctx); err != nil {
		return Info{}, err
	}
	if err := checkDiskKey(key); err != nil {
		return Info{}, err
	}
	info, err := d.lookup(key)
	if err == nil && info.Key != key {
		return Info{}, notFound(key)
	}
	return info, classify(err)
}

// lookup returns the Info of files/<name>. Where the volume folds case, its Key
// may be another spelling of name.
func (d *Disk) lookup(name string) (Info, error) {
	file, _, err := d.stat(d.in(filesDir, name))
	if err != nil {
		return Info{}, err
	}
	if !file.Regular {
		return Info{}, notFound(name)
	}
	data, err := d.fs.ReadFile(d.in(metaDir, name))
	if vfs.IsMissing(err) {
		return Info{}, notFound(name)
	} else if err != nil {
		return Info{}, err
	}
	info, err := findInfo(data, name)
	if err == nil && info.Size != file.Size {
		return Info{}, fmt.Errorf("%w: %q was stored with %d bytes and has %d", ErrDamaged, name, info.Size, file.Size)
	}
	return info, err
}

// List yields the files below dir, or every file if dir is empty. A damaged
// file yields ErrDamaged, after which the listing can go on.
func (d *Disk) List(ctx context.Context, dir string) iter.Seq2[Info, error] {
	return func(yield func(Info, error) bool) {
		err := d.ready(ctx)
		if err == nil && dir != "" {
			err = checkDiskKey(dir)
		}
		if err != nil {
			yield(Info{}, err)
			return
		}
		d.walk(ctx, dir, func(info Info, err error) bool {
			otherSpelling := err == nil && dir != "" && !strings.HasPrefix(info.Key, dir+"/")
			return otherSpelling || yield(info, err)
		})
	}
}

func (d *Disk) walk(ctx context.Context, dir string, yield func(Info, error) bool) bool {
	for entry, err := range d.fs.ReadDir(d.in(filesDir, dir)) {
		if vfs.IsMissing(err) {
			return true
		} else if err != nil {
			return yield(Info{}, classify(err))
		}
		if err := d.ready(ctx); err != nil {
			yield(Info{}, err)
			return false
		}
		name := path.Join(dir, entry.Name)
		if CheckKey(name) != nil {
			continue
		}
		if entry.Dir {
			if !d.walk(ctx, name, yield) {
				return false
			}
			continue
		}
		d.removal.RLock()
		info, err := d.lookup(name)
		d.removal.RUnlock()
		if !errors.Is(err, ErrNotFound) && !yield(info, classify(err)) {
			return false
		}
	}
	return true
}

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
	r, err := d.lookup(key)
	if err != nil {
		return Info{}, classify(err)
	} else if r == nil || r.Key != key {
		return Info{}, notFound(key)
	}
	file, _, err := d.stat(d.in(filesDir, key))
	switch {
	case err != nil:
		return Info{}, classify(err)
	case !file.Regular && d.behind.Load():
		return Info{}, fmt.Errorf("%w: %q waits in the journal until the volume has room for it", ErrUnavailable, key)
	case !file.Regular:
		return Info{}, notFound(key)
	case file.Size != r.Size:
		return Info{}, fmt.Errorf("%w: %q was stored with %d bytes and has %d", ErrDamaged, key, r.Size, file.Size)
	}
	return r.Info, nil
}

// List yields the files below dir, or every file if dir is empty. A damaged
// file yields its Info with ErrDamaged, after which the listing can go on.
func (d *Disk) List(ctx context.Context, dir string) iter.Seq2[Info, error] {
	return func(yield func(Info, error) bool) {
		prefix := ""
		if dir != "" {
			if err := checkDiskKey(dir); err != nil {
				yield(Info{}, err)
				return
			}
			prefix = dir + "/"
		}
		for r, err := range d.below(ctx, prefix) {
			var info Info
			if err == nil {
				if info, err = d.Stat(ctx, r.Key); errors.Is(err, ErrDamaged) {
					info = r.Info
				}
			}
			if !errors.Is(err, ErrNotFound) && !yield(info, err) || err != nil && d.ready(ctx) != nil {
				return
			}
		}
	}
}

// below yields the records whose keys have a prefix.
func (d *Disk) below(ctx context.Context, prefix string) iter.Seq2[*fileRecord, error] {
	start := d.name(prefix)
	return d.records(ctx, scan{
		table: names, prefixes: onePrefix([]byte(start)),
		position: func(b []byte, r *fileRecord) []byte { return append(b, strings.TrimPrefix(d.name(r.Key), start)...) },
		selects:  func(r *fileRecord) bool { return strings.HasPrefix(r.Key, prefix) },
	})
}

// walk yields the key of each file below a directory of files/, whether or not
// it has a record. An error ends the sequence.
func (d *Disk) walk(dir string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for entry, err := range d.fs.ReadDir(d.in(filesDir, dir)) {
			key := path.Join(dir, entry.Name)
			switch {
			case err != nil:
				if !vfs.IsMissing(err) {
					yield("", err)
				}
				return
			case CheckKey(key) != nil:
			case entry.Dir:
				for key, err := range d.walk(key) {
					if !yield(key, err) || err != nil {
						return
					}
				}
			case !yield(key, nil):
				return
			}
		}
	}
}

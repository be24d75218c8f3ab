package storage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// syncAloneFrom is the size from which a file is synced as it is closed, so that
// a group of commits does not wait for it.
const syncAloneFrom = 1 << 20

var errSpent = fmt.Errorf("storage: the writer was committed or aborted: %w", fs.ErrClosed)

// diskWriter is a file in staging/. The file is made with the first bytes that
// leave the buffer, so a small one takes a single write.
type diskWriter struct {
	disk   *Disk
	name   string // in staging/; empty until the file exists
	gather gatherer
	out    appender
	err    error // the first failure, which is final

	closed, synced, spent bool
}

// Create stages a new file.
func (d *Disk) Create(ctx context.Context, hint Hint) (Writer, error) {
	if err := d.ready(ctx); err != nil {
		return nil, err
	}
	return d.newWriter(hint), nil
}

func (d *Disk) newWriter(hint Hint) *diskWriter {
	return &diskWriter{disk: d, out: appender{writeback: !d.opts.NoSync, expect: hint.Size}}
}

func (w *diskWriter) path() string { return w.disk.in(stagingDir, w.name) }

func (w *diskWriter) Write(p []byte) (int, error) {
	switch {
	case w.err != nil:
		return 0, w.err
	case w.closed:
		return 0, fmt.Errorf("storage: write: %w", fs.ErrClosed)
	}
	if w.err = classify(w.gather.write(w, p)); w.err != nil {
		return 0, w.err
	}
	return len(p), nil
}

func (w *diskWriter) put(p []byte) error {
	if err := w.create(); err != nil {
		return err
	}
	return w.out.put(p)
}

func (w *diskWriter) create() error {
	if w.name != "" {
		return nil
	}
	if w.disk.closed.Load() {
		return errClosed
	}
	name := w.disk.newStagedName()
	file, err := w.disk.fs.Create(w.disk.in(stagingDir, name), w.disk.opts.FileMode)
	if err == nil {
		w.name, w.out.file = name, file
	}
	return err
}

func (w *diskWriter) Close() error {
	if w.closed {
		return w.err
	}
	w.closed = true
	if w.err == nil {
		w.err = classify(w.finish())
	}
	w.gather.drop()
	w.err = cmp.Or(w.err, classify(w.out.close()))
	return w.err
}

func (w *diskWriter) finish() error {
	if err := w.create(); err != nil {
		return err
	}
	if err := w.gather.flush(w); err != nil {
		return err
	}
	if err := w.out.trim(); err != nil {
		return err
	}
	if w.disk.opts.NoSync || w.out.end < syncAloneFrom {
		return nil
	}
	w.synced = true
	return w.out.file.Sync()
}

func (w *diskWriter) Abort() error {
	if w.spent {
		return nil
	}
	w.closed, w.spent = true, true
	w.gather.drop()
	_ = w.out.close() // its bytes are not wanted
	if w.name == "" {
		return nil
	}
	return classify(w.disk.remove(w.path()))
}

// Import stages the file at path by a hard link, and gives it the store's file
// mode. The two names share their bytes, so the file must not change afterwards.
func (d *Disk) Import(ctx context.Context, path string) (Writer, error) {
	if err := d.ready(ctx); err != nil {
		return nil, err
	}
	info, err := d.fs.Lstat(path)
	if err != nil {
		return nil, classify(err)
	}
	if !info.Regular {
		return nil, fmt.Errorf("storage: %s is not a regular file: %w", path, errors.ErrUnsupported)
	}
	w, err := d.stageLink(path, info.Size)
	if err != nil {
		if !vfs.IsNoSpace(err) {
			err = fmt.Errorf("%w: %w", errors.ErrUnsupported, err)
		}
		return nil, classify(err)
	}
	if !d.opts.NoSync && info.Size >= syncAloneFrom {
		w.synced = true
		if err := d.fs.SyncFile(w.path()); err != nil {
			_ = w.Abort()
			return nil, classify(err)
		}
	}
	return w, nil
}

// stageLink returns a closed writer whose file is the one at path.
func (d *Disk) stageLink(path string, size int64) (*diskWriter, error) {
	w := &diskWriter{disk: d, name: d.newStagedName(), closed: true, out: appender{end: size}}
	if err := d.fs.Link(path, w.path()); err != nil {
		return nil, err
	}
	if err := d.fs.Chmod(w.path(), d.opts.FileMode); err != nil {
		_ = w.Abort()
		return nil, err
	}
	return w, nil
}

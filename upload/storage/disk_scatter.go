package storage

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sync"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// This file makes a diskPartial a Placer. Ranges go straight into the data file,
// and the checkpoint's Placed says how long that file must be.

// diskPlacement writes one range through a descriptor of its own.
type diskPlacement struct {
	disk       *Disk
	lock       *partialLock // nil once closed
	start, end int64
	gather     gatherer

	mu     sync.Mutex // held during a write, so that none lands after a revocation
	out    appender
	err    error // final
	synced bool
}

// revoke ends the placements that overlap a range. The lock is held.
func (l *partialLock) revoke(start, end int64) {
	l.placements = slices.DeleteFunc(l.placements, func(w *diskPlacement) bool {
		if w.end <= start || end <= w.start {
			return false
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		_ = w.out.close() // its bytes are not wanted
		w.err = fmt.Errorf("%w: a range of partial %s", ErrConflict, l.id)
		return true
	})
}

func (l *partialLock) revokeAll() { l.revoke(0, 1<<63-1) }

// Place implements Placer.
func (p *diskPartial) Place(ctx context.Context, offset, length int64) (placed Placement, err error) {
	err = p.fenced(ctx, func() error {
		if offset < 0 || length <= 0 || offset+length < 0 || p.last.Size > 0 {
			return fmt.Errorf("storage: partial %s has no room for %d bytes at %d", p.lock.id, length, offset)
		}
		file, err := p.openPlaced()
		if err != nil {
			return err
		}
		p.lock.revoke(offset, offset+length)
		w := &diskPlacement{disk: p.disk, lock: p.disk.partials.hold(p.lock.id), start: offset, end: offset + length}
		w.out = p.disk.newAppender(w.end) // which never reserves past that
		w.out.file, w.out.start, w.out.end, w.out.sent = file, offset, offset, offset
		w.out.unsummed = true // Seal is given the sum
		p.lock.placements = append(p.lock.placements, w)
		p.lock.version++
		placed, p.version = w, p.lock.version
		return nil
	})
	return placed, err
}

// openPlaced opens the data file, which it creates or makes its own if need be.
func (p *diskPartial) openPlaced() (vfs.File, error) {
	info, exists, err := p.statData()
	switch {
	case err != nil:
		return nil, err
	case !exists:
		p.lock.revokeAll()
		return p.disk.fs.Create(p.dataPath(), p.disk.opts.FileMode|0o600)
	case info.Links > 1:
		p.lock.revokeAll()
		if err := p.ownData(); err != nil {
			return nil, err
		}
		if err := p.disk.syncer.sync(nil, []string{p.disk.path(dataDir)}); err != nil {
			return nil, err
		}
	}
	return p.disk.fs.OpenWrite(p.dataPath())
}

// Keep implements Placer.
func (p *diskPartial) Keep(ctx context.Context, placed Placement, state []byte) error {
	return p.fenced(ctx, func() error {
		w, _ := placed.(*diskPlacement)
		if !slices.Contains(p.lock.placements, w) {
			return fmt.Errorf("%w: a range of partial %s", ErrConflict, p.lock.id)
		} else if !w.synced {
			return errors.New("storage: a range was kept before it was synced")
		}
		return p.save(checkpoint{Placed: max(p.last.Placed, w.end), State: bytes.Clone(state)})
	})
}

// Extent implements Placer.
func (p *diskPartial) Extent() int64 { return p.last.extent() }

// OpenRange implements Placer.
func (p *diskPartial) OpenRange(ctx context.Context, offset, length int64) (io.ReadCloser, error) {
	if offset < 0 || length < 0 || length > p.last.extent()-offset {
		return nil, fmt.Errorf("%w: %d bytes at %d of a partial", ErrNotFound, length, offset)
	}
	return p.open(ctx, offset, length)
}

// Seal implements Placer.
func (p *diskPartial) Seal(ctx context.Context, crc32c uint32, state []byte) error {
	return p.fenced(ctx, func() error {
		p.lock.revokeAll()
		if _, _, err := p.statData(); err != nil {
			return err
		}
		return p.save(checkpoint{Size: p.last.extent(), Sum: &crc32c, State: bytes.Clone(state)})
	})
}

func (w *diskPlacement) Write(b []byte) (int, error) {
	if err := w.gather.write(w, b); err != nil {
		return 0, err
	}
	return len(b), nil
}

// while runs do unless the placement has failed or been revoked.
func (w *diskPlacement) while(do func() error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err == nil {
		w.err = classify(do())
	}
	return w.err
}

func (w *diskPlacement) gathers() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.out.direct != nil
}

func (w *diskPlacement) put(b []byte) error {
	return w.while(func() error {
		if int64(len(b)) > w.end-w.out.end {
			return errors.New("storage: more bytes than the range has")
		}
		return w.out.put(b)
	})
}

func (w *diskPlacement) Sync() error {
	if err := w.gather.flush(w); err != nil {
		return err
	}
	return w.while(func() error {
		if w.out.end != w.end {
			return errors.New("storage: fewer bytes than the range has")
		}
		err := w.out.stopDirect()
		if err == nil && !w.disk.opts.NoSync {
			err = w.out.file.Sync()
		}
		w.synced = err == nil
		return err
	})
}

func (w *diskPlacement) Close() error {
	lock := w.lock
	if lock == nil {
		return nil
	}
	defer w.disk.partials.drop(lock)
	lock.Lock()
	defer lock.Unlock()
	lock.placements = slices.DeleteFunc(lock.placements, func(other *diskPlacement) bool { return other == w })
	w.gather.drop()
	w.mu.Lock()
	defer w.mu.Unlock()
	_ = w.out.close() // what counts of it was synced
	w.lock, w.err = nil, fmt.Errorf("storage: placement: %w", fs.ErrClosed)
	return nil
}

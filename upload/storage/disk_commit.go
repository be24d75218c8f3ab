package storage

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// Commit publishes the entries, all or none, also across a crash. A key is
// taken if a file or a directory has it. If one of its directories is a file,
// it is that segment which gets the fresh name.
func (d *Disk) Commit(ctx context.Context, entries ...*Entry) error {
	c, err := d.prepare(ctx, entries)
	if err == nil && len(entries) > 0 && !d.queue.do(c, d.runGroup) {
		err = errClosed
	}
	if err != nil {
		for _, entry := range entries {
			if entry != nil && entry.Writer != nil {
				_ = entry.Writer.Abort() // what stays is swept at the next start
			}
		}
		return err
	}
	for i, entry := range entries {
		entry.Writer.(*diskWriter).spent = true // the group removes the staged files
		if c.err == nil {
			entry.Info = c.records[i].Info
		}
	}
	return classify(c.err)
}

// prepare does the part of a commit that needs no turn in the queue.
func (d *Disk) prepare(ctx context.Context, entries []*Entry) (*change, error) {
	if err := d.ready(ctx); err != nil {
		return nil, err
	}
	c := &change{records: make([]record, len(entries)), synced: make([]bool, len(entries))}
	seen := make(map[*diskWriter]bool, len(entries))
	now := time.Now().UTC()
	for i, entry := range entries {
		if entry == nil {
			return nil, errors.New("storage: a nil entry cannot be committed")
		}
		w, ok := entry.Writer.(*diskWriter)
		if !ok || w.disk != d {
			return nil, fmt.Errorf("storage: the writer of %q is not from this store", entry.Info.Key)
		}
		if w.spent || seen[w] {
			return nil, errSpent
		}
		seen[w] = true
		if err := checkDiskKey(entry.Info.Key); err != nil {
			return nil, err
		}
		if err := w.Close(); err != nil {
			return nil, err
		}
		r := record{Info: entry.Info, Staged: w.name, Commit: c.records[0].Staged}
		r.Size = w.out.end
		if r.Created.IsZero() {
			r.Created = now
		}
		c.records[i], c.synced[i] = r, w.synced
	}
	return c, nil
}

// Delete removes a published file, durably, and the directories that it leaves
// empty.
func (d *Disk) Delete(ctx context.Context, key string) error {
	if err := d.ready(ctx); err != nil {
		return err
	}
	if err := checkDiskKey(key); err != nil {
		return err
	}
	c := &change{records: []record{{Info: Info{Key: key}, Delete: true}}}
	if !d.queue.do(c, d.runGroup) {
		return errClosed
	}
	return classify(c.err)
}

func checkDiskKey(key string) error {
	if err := CheckKey(key); err != nil {
		return err
	}
	if !vfs.CanName(key) {
		return fmt.Errorf("%w: %q is not a file name on this system", ErrInvalidKey, key)
	}
	return nil
}

func notFound(name string) error { return fmt.Errorf("%w: %q", ErrNotFound, name) }

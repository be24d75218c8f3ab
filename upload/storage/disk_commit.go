package storage

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// Commit publishes the entries, all or none, also across a crash. A key is
// taken if a file or a directory has it. If one of its directories is a file,
// it is that segment which gets the fresh name.
func (d *Disk) Commit(ctx context.Context, entries ...*Entry) error {
	defer func() {
		for _, entry := range entries {
			if entry != nil && entry.Writer != nil {
				_ = entry.Writer.Abort() // what stays is swept at the next start
			}
		}
	}()
	d.gate.RLock()
	defer d.gate.RUnlock()
	if err := d.ready(ctx); err != nil || len(entries) == 0 {
		return err
	}
	writers, err := d.closeWriters(entries)
	if err == nil {
		err = d.admit()
	}
	if err == nil {
		err = d.syncStaged(writers)
	}
	if err == nil {
		err = d.commit(entries, writers)
	}
	return classify(err)
}

func (d *Disk) closeWriters(entries []*Entry) ([]*diskWriter, error) {
	writers := make([]*diskWriter, len(entries))
	for i, entry := range entries {
		if entry == nil {
			return nil, errors.New("a nil entry cannot be committed")
		}
		w, ok := entry.Writer.(*diskWriter)
		if !ok || w.disk != d {
			return nil, fmt.Errorf("the writer of %q is not from this store", entry.Info.Key)
		}
		if w.spent || w.committing {
			return nil, errSpent
		}
		w.committing, writers[i] = true, w
		if err := checkDiskKey(entry.Info.Key); err != nil {
			return nil, err
		}
		if err := w.Close(); err != nil {
			return nil, err
		}
	}
	return writers, nil
}

// syncStaged makes the writers' files in staging/ durable, with those of the
// commits that wait beside this one.
func (d *Disk) syncStaged(writers []*diskWriter) error {
	if d.opts.NoSync || !slices.ContainsFunc(writers, (*diskWriter).isStaged) {
		return nil
	}
	return d.staging.do(writers, func(group [][]*diskWriter) error {
		var files []string
		for _, w := range slices.Concat(group...) {
			if w.isStaged() && !w.synced {
				files = append(files, w.path())
			}
		}
		return d.syncer.sync(files, []string{d.path(stagingDir)})
	})
}

func (d *Disk) commit(entries []*Entry, writers []*diskWriter) error {
	a := d.newAttempt()
	defer a.finish()
	stale := change{id: a.id}
	now := time.Now().UTC()
	for i, w := range writers {
		s := w.step(entries[i].Info, now)
		if s.action == putInline && d.opts.NoSync && len(writers) == 1 {
			s.action = putFound // a kill leaves the one file whole or absent by itself
		}
		key, err := d.claimFree(s.file.Key)
		if err != nil {
			return err
		}
		s.file.Key, a.keys, a.steps = key, append(a.keys, key), append(a.steps, s)
		if old, err := d.lookup(key); err != nil {
			return err
		} else if old != nil { // someone has removed its file
			stale.steps = append(stale.steps, step{action: forget, file: old})
		}
	}
	for _, w := range writers {
		if w.isStaged() {
			w.spent, a.staged = true, append(a.staged, w) // the journal may come to need its file
		}
	}
	if err := a.submit(); err != nil {
		return err
	}
	if len(stale.steps) > 0 {
		d.hide(a.epoch, &stale)
	}
	for _, s := range a.steps {
		p, err := d.place(s)
		if err != nil {
			return err
		}
		a.placed = append(a.placed, p)
	}
	a.succeed()
	d.settleSoon(a.placed)
	for i, s := range a.steps {
		entries[i].Info.Key, entries[i].Info.Size = s.file.Key, s.file.Size
		if entries[i].Info.Created.IsZero() {
			entries[i].Info.Created = now
		}
	}
	return nil
}

package s3store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// maxKeyAttempts bounds the search for a free key.
const maxKeyAttempts = 8

// commit is one call of Commit.
//
// A lone file that fits one PUT is published by that PUT. Any other commit first
// writes a journal, which hides its files and lists them for whoever must undo
// it, and takes effect when the journal is swapped to committed.
type commit struct {
	store *Store
	files []*file
	// id names the journal, and is empty if there is none.
	id, etag string
	journal  journal
}

// Commit publishes the entries, all or none, as storage.Storage describes.
func (s *Store) Commit(ctx context.Context, entries ...*storage.Entry) error {
	c := &commit{store: s}
	err := c.prepare(ctx, entries)
	if err == nil && len(c.files) > 0 {
		err = c.run(ctx)
	}

	for _, f := range c.files {
		if f.content != nil {
			f.content.free(s.budget)
		}
	}
	// What cannot be removed now is hidden, and left to Sweep.
	cleanup, cancel := detached(ctx)
	defer cancel()
	if err != nil {
		c.undo(cleanup)
	}
	_ = each(context.WithoutCancel(ctx), fanOut, len(c.files), func(i int) error {
		_ = c.files[i].end(cleanup)
		return nil
	})
	if c.id != "" {
		s.lease.drop(c.id)
	}
	if err != nil {
		return err
	}
	for i, f := range c.files {
		entries[i].Info = f.info
	}
	return nil
}

// prepare collects every writer, whatever is wrong with another.
func (c *commit) prepare(ctx context.Context, entries []*storage.Entry) error {
	errs := []error{ctx.Err()}
	seen := map[*writer]bool{}
	now := time.Now().UTC()
	for _, entry := range entries {
		w, ok := entry.Writer.(*writer)
		if !ok || w.store != c.store || w.spent || seen[w] {
			errs = append(errs, errors.New("s3store: a writer is spent, listed twice or from another store"))
			if entry.Writer != nil && !seen[w] {
				_ = entry.Writer.Abort()
			}
			continue
		}
		seen[w] = true
		f := &file{writer: w, info: entry.Info}
		f.info.Size = w.length
		if f.info.Created.IsZero() {
			f.info.Created = now
		}
		_, err := json.Marshal(f.info)
		errs = append(errs, err, storage.CheckKey(f.info.Key))
		c.files = append(c.files, f)
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	return each(ctx, fanOut, len(c.files), func(i int) error { return c.files[i].seal(ctx) })
}

func (c *commit) run(ctx context.Context) error {
	if len(c.files) > 1 || !c.files[0].fitsOnePut() {
		c.id = storage.NewID()
		c.store.lease.hold(c.id)
	}
	// Of the entries that ask for one key, the first gets it.
	asked := map[string]bool{}
	for _, f := range c.files {
		f.wanted = f.info.Key
		if asked[f.wanted] {
			f.info.Key = storage.FreshKey(f.wanted)
		}
		asked[f.wanted] = true
		if f.reserved != "" && f.reserved != f.info.Key {
			c.journal.Files = append(c.journal.Files, placed{f.reserved, f.token})
		}
	}

	todo := slices.Clone(c.files)
	for attempt := 1; len(todo) > 0; attempt++ {
		if attempt > maxKeyAttempts {
			return fmt.Errorf("s3store: found no free key for %q", todo[0].wanted)
		}
		for _, f := range todo {
			c.journal.Files = append(c.journal.Files, placed{f.info.Key, f.token})
		}
		if err := c.save(ctx, pending); err != nil {
			return err
		}
		err := each(ctx, fanOut, len(todo), func(i int) error { return todo[i].publish(ctx, c.id) })
		if err != nil {
			return err
		}
		todo = slices.DeleteFunc(todo, func(f *file) bool { return f.published })
	}
	if err := c.save(ctx, committed); err != nil {
		return err
	}
	if c.id != "" {
		cleanup, cancel := detached(ctx)
		defer cancel()
		_ = c.store.bucket.remove(cleanup, commitsDir+c.id, "") // or Sweep will
	}
	return nil
}

func (c *commit) save(ctx context.Context, state string) (err error) {
	if c.id == "" {
		return nil
	}
	c.journal.State = state
	c.etag, err = c.store.bucket.swap(ctx, commitsDir+c.id, encode(c.journal), c.etag)
	if errors.Is(err, storage.ErrConflict) {
		return fmt.Errorf("%w: the commit took so long that it was swept", storage.ErrUnavailable)
	}
	return err
}

// undo removes the files. The journal stays until it is swept, since it must
// hide a write that is still on its way, and one that a reader has just seen.
func (c *commit) undo(ctx context.Context) {
	if c.journal.State != "" {
		c.journal.State = aborted
		if c.store.bucket.write(ctx, commitsDir+c.id, encode(c.journal)) != nil {
			return // it may say committed, and then every file must stay
		}
	}
	_ = c.store.unpublish(ctx, c.journal.Files, c.id != "")
}

// unpublish removes the objects that carry their token, then their records.
func (s *Store) unpublish(ctx context.Context, files []placed, records bool) error {
	return each(ctx, fanOut, len(files), func(i int) error {
		o, ours, err := s.bucket.carries(ctx, filesDir+files[i].Key, files[i].Token)
		if ours {
			err = s.bucket.remove(ctx, o.name, o.etag)
		}
		if err != nil || !records || o.metadata[recordField] != "" && ours {
			return err
		}
		return s.bucket.remove(ctx, recordsDir+files[i].Token, "")
	})
}

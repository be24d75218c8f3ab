package storage

import (
	"bytes"
	"cmp"
	"context"
	"iter"
	"slices"
	"strings"
	"time"
)

// Find returns the file that has this id. Like the other methods of Catalog it
// does not look at files/, so a file that was removed by hand is found until it
// is deleted, or Check mends the catalog.
func (d *Disk) Find(ctx context.Context, id string) (Info, error) {
	if err := d.ready(ctx); err != nil {
		return Info{}, err
	}
	hasID := func(r *fileRecord) bool { return r != nil && id != "" && r.ID == id && r.isUsers() }
	if r, err := d.lookup(id); err != nil {
		return Info{}, classify(err)
	} else if hasID(r) {
		return r.Info, nil
	}
	for info, err := range d.infos(ctx, scan{table: ids, prefixes: onePrefix(labelOf(id).key()), position: d.appendName, selects: hasID}) {
		return info, err
	}
	return Info{}, notFound(id)
}

func (d *Disk) appendName(b []byte, r *fileRecord) []byte { return append(b, d.name(r.Key)...) }

// Files yields the files that q selects, newest first.
func (d *Disk) Files(ctx context.Context, q Query) iter.Seq2[Info, error] {
	s := scan{
		table: records, backward: true,
		position: func(b []byte, r *fileRecord) []byte { return append(appendTime(b, r.Created), r.Key...) },
		selects: func(r *fileRecord) bool {
			return r.isUsers() && (q.AllOwners || r.Owner == q.Owner) && (q.Route == "" || r.Route == q.Route)
		},
		ends: func(r *fileRecord) bool { return !q.Since.IsZero() && r.Created.Before(q.Since) },
	}
	var prefix []byte
	if !q.AllOwners {
		s.table, prefix = owners, labelOf(q.Owner).key()
	}
	if route := labelOf(q.Route); q.Route != "" {
		s.prefixes = onePrefix(append(prefix, route[:]...))
	} else {
		s.prefixes = func(t *tables) [][]byte { return t.routes(s.table, prefix) }
	}
	if !q.Before.IsZero() {
		s.after = appendTime(nil, q.Before)
	}
	if after := append(appendTime(nil, q.After.Created), q.After.Key...); q.After.Key != "" && (s.after == nil || s.compare(after, s.after) > 0) {
		s.after = after
	}
	return d.infos(ctx, s)
}

// Due yields the files that have expired by now, earliest first.
func (d *Disk) Due(ctx context.Context, now time.Time) iter.Seq2[Info, error] {
	return d.infos(ctx, scan{
		table: expiries, prefixes: onePrefix(nil),
		position: func(b []byte, r *fileRecord) []byte { return d.appendName(appendTime(b, r.Expires), r) },
		selects:  func(r *fileRecord) bool { return r.isUsers() && !r.Expires.IsZero() },
		ends:     func(r *fileRecord) bool { return r.Expires.After(now) },
	})
}

func (d *Disk) infos(ctx context.Context, s scan) iter.Seq2[Info, error] {
	return func(yield func(Info, error) bool) {
		for r, err := range d.records(ctx, s) {
			if err != nil {
				yield(Info{}, err)
			} else if !yield(r.Info, nil) {
				return
			}
		}
	}
}

// Usage returns what an owner has on each route.
func (d *Disk) Usage(ctx context.Context, owner string) ([]Usage, error) {
	l := labelOf(owner)
	usage, _, err := d.readUsage(ctx, l[:], true)
	return usage, err
}

// AllUsage yields the Usage of every owner.
func (d *Disk) AllUsage(ctx context.Context) iter.Seq2[Usage, error] {
	return func(yield func(Usage, error) bool) {
		for from := make([]byte, labelSize); from != nil; {
			batch, next, err := d.readUsage(ctx, from, false)
			if from = next; err != nil {
				yield(Usage{}, err)
				return
			}
			for _, u := range batch {
				if !yield(u, nil) {
					return
				}
			}
		}
	}
}

// readUsage returns the usage of the owner with the label from, alone or with a
// batch of the following ones, and the label to go on from, if any.
func (d *Disk) readUsage(ctx context.Context, from []byte, alone bool) (batch []Usage, next []byte, err error) {
	if err := d.ready(ctx); err != nil {
		return nil, nil, err
	}
	d.recent.mu.RLock()
	defer d.recent.mu.RUnlock()
	err = d.view(func(t *tables) error {
		c, last, read := t.in(usages).Cursor(), from, 0
		for key, value := c.Seek(from); key != nil; key, value = c.Next() {
			owner := key[:labelSize]
			if !bytes.Equal(owner, last) && (alone || read >= lastBatch) {
				next = slices.Clone(owner)
				break
			}
			u, err := decodeUsage(value)
			if err != nil {
				return err
			}
			if last, read = owner, read+1; d.recent.usages[label(owner)][u.Route] == nil {
				batch = append(batch, u)
			}
		}
		return nil
	})
	if err != nil {
		return nil, nil, classify(err)
	}
	add := func(routes map[string]*recentUsage) {
		for _, u := range routes {
			if u.Files != 0 {
				batch = append(batch, u.Usage)
			}
		}
	}
	if alone {
		add(d.recent.usages[label(from)])
	} else {
		for owner, routes := range d.recent.usages {
			if bytes.Compare(owner[:], from) >= 0 && (next == nil || bytes.Compare(owner[:], next) < 0) {
				add(routes)
			}
		}
	}
	slices.SortFunc(batch, func(a, b Usage) int {
		return cmp.Or(strings.Compare(a.Owner, b.Owner), strings.Compare(a.Route, b.Route))
	})
	return batch, next, nil
}

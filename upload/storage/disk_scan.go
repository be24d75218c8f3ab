package storage

import (
	"bytes"
	"context"
	"iter"
	"slices"

	"go.etcd.io/bbolt"
)

// The batches of a scan double from one size to the other.
const (
	firstBatch = 64
	lastBatch  = 1024
)

// scan is a walk along one table of the catalog, merged with the recent steps.
type scan struct {
	table    table
	backward bool
	// prefixes returns the ranges of the table to merge.
	prefixes func(*tables) [][]byte
	// position appends what follows the prefix in a record's key in the table.
	position func([]byte, *fileRecord) []byte
	// after is the position that the walk starts beyond, or nil.
	after []byte
	// selects says whether a record belongs to the scan, and ends that no record
	// from this one on does. ends may be nil.
	selects, ends func(*fileRecord) bool
}

func onePrefix(prefix []byte) func(*tables) [][]byte {
	return func(*tables) [][]byte { return [][]byte{prefix} }
}

// records yields what s selects. It holds no lock while the caller's loop runs.
func (d *Disk) records(ctx context.Context, s scan) iter.Seq2[*fileRecord, error] {
	return func(yield func(*fileRecord, error) bool) {
		s := s // the sequence can be used again
		for size := firstBatch; ; size = min(2*size, lastBatch) {
			batch, err := d.readBatch(ctx, &s, size)
			if err != nil {
				yield(nil, classify(err))
				return
			}
			for _, found := range batch {
				if s.after = found.position; !yield(found.record, nil) {
					return
				}
			}
			if len(batch) < size {
				return
			}
		}
	}
}

type found struct {
	position []byte
	record   *fileRecord
}

func (s *scan) compare(a, b []byte) int {
	if s.backward {
		return bytes.Compare(b, a)
	}
	return bytes.Compare(a, b)
}

func (s *scan) isOver(r *fileRecord) bool { return s.ends != nil && s.ends(r) }

func (d *Disk) readBatch(ctx context.Context, s *scan, size int) (batch []found, err error) {
	if err := d.ready(ctx); err != nil {
		return nil, err
	}
	d.recent.mu.RLock()
	defer d.recent.mu.RUnlock()
	var position []byte
	for _, recent := range d.recent.steps {
		if r := recent.record(); r != nil && s.selects(r) && !s.isOver(r) {
			if position = s.position(position[:0], r); s.after == nil || s.compare(position, s.after) > 0 {
				batch = append(batch, found{slices.Clone(position), r})
			}
		}
	}
	err = d.view(func(t *tables) error {
		for _, prefix := range s.prefixes(t) {
			room := size
			for key, value := range s.rows(t.in(s.table).Cursor(), prefix) {
				r, err := t.resolve(s.table, key, value)
				if err != nil {
					return err
				}
				if room == 0 || s.isOver(r) {
					break
				}
				if s.selects(r) && d.recent.steps[d.name(r.Key)] == nil {
					batch, room = append(batch, found{s.position(nil, r), r}), room-1
				}
			}
		}
		return nil
	})
	slices.SortFunc(batch, func(a, b found) int { return s.compare(a.position, b.position) })
	return batch[:min(len(batch), size)], err
}

// rows yields the rows that have a prefix and lie beyond s.after.
func (s *scan) rows(c *bbolt.Cursor, prefix []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		start, next := slices.Concat(prefix, s.after), c.Next
		if s.backward && s.after == nil {
			start = append(start, pastAnyTime...)
		}
		key, value := c.Seek(start)
		switch {
		case s.backward && key == nil:
			key, value = c.Last()
		case s.backward:
			key, value = c.Prev()
		case s.after != nil && bytes.Equal(key, start):
			key, value = c.Next()
		}
		if s.backward {
			next = c.Prev
		}
		for key != nil && bytes.HasPrefix(key, prefix) && yield(key, value) {
			key, value = next()
		}
	}
}

// pastAnyTime sorts after every result of appendTime.
var pastAnyTime = bytes.Repeat([]byte{0xff}, timeSize)

// resolve returns the record that a row belongs to.
func (t *tables) resolve(which table, key, value []byte) (r *fileRecord, err error) {
	switch which {
	case records:
		return decodePlaced(key, value)
	case owners:
		return t.at(key[labelSize:])
	case ids:
		key = key[labelSize:]
	case expiries:
		key = key[timeSize:]
	}
	if r, err = t.get(string(key)); r == nil && err == nil {
		err = damagedCatalog("its " + tableNames[which] + " name a file that it has no record of")
	}
	return r, err
}

// routes returns prefix followed by each route's label that follows it in a table.
func (t *tables) routes(which table, prefix []byte) (prefixes [][]byte) {
	c := t.in(which).Cursor()
	for last := slices.Concat(prefix, make([]byte, labelSize)); ; { // the zero label is no route's
		key, _ := c.Seek(slices.Concat(last, pastAnyTime))
		if key == nil || !bytes.HasPrefix(key, prefix) || bytes.Compare(key[:len(last)], last) <= 0 {
			return prefixes
		}
		last = slices.Clone(key[:len(last)])
		prefixes = append(prefixes, last)
	}
}

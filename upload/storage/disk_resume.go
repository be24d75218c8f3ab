package storage

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"sync"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// checkpoint is the one line of partials/state/<id>. Bytes of partials/data/<id>
// past Size are tentative.
type checkpoint struct {
	Size     int64  `json:"size"`
	Released bool   `json:"released,omitempty"`
	State    []byte `json:"state,omitempty"`
	// Sum is the CRC32C of the bytes, unless format 1 has written some of them.
	Sum *uint32 `json:"crc32c,omitempty"`
	// Placed is the end of the last range that a Placer has kept, until it is sealed.
	Placed int64 `json:"placed,omitempty"`
}

// extent returns how much of the data file holds bytes that count.
func (c checkpoint) extent() int64 { return max(c.Size, c.Placed) }

// partialLock is what the holders of one id share. The directory has a single
// process, so fencing needs nothing on disk.
type partialLock struct {
	sync.Mutex
	id      string
	holders int          // guarded by the table
	version int          // counts checkpoints and deletions
	tail    *diskPartial // the holder whose bytes follow the checkpoint
	staged  bool         // the data file is, or was, linked for publishing
	// unsure says that the state file was replaced, but maybe not durably.
	// It counts as a holder.
	unsure bool
	// placements are the ranges that are being written.
	placements []*diskPlacement
}

// endTail takes the tail from its holder, none of whose writes lands afterwards.
func (l *partialLock) endTail() {
	if l.tail != nil {
		l.tail.out.discard()
		l.tail = nil
	}
}

type partialTable struct {
	mu    sync.Mutex
	locks map[string]*partialLock
}

func (t *partialTable) hold(id string) *partialLock {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.locks[id] == nil {
		if t.locks == nil {
			t.locks = map[string]*partialLock{}
		}
		t.locks[id] = &partialLock{id: id}
	}
	t.locks[id].holders++
	return t.locks[id]
}

func (t *partialTable) drop(lock *partialLock) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if lock.holders--; lock.holders == 0 {
		delete(t.locks, lock.id)
	}
}

func (t *partialTable) setUnsure(lock *partialLock, unsure bool) {
	if unsure && !lock.unsure {
		t.hold(lock.id)
	} else if !unsure && lock.unsure {
		t.drop(lock)
	}
	lock.unsure = unsure
}

// wait returns when the calls that were running have ended.
func (t *partialTable) wait() {
	t.mu.Lock()
	locks := slices.Collect(maps.Values(t.locks))
	t.mu.Unlock()
	for _, lock := range locks {
		lock.Lock()
		lock.version++
		lock.endTail()
		lock.revokeAll()
		lock.Unlock()
	}
}

// withPartial runs do under the lock of id.
func (d *Disk) withPartial(ctx context.Context, id string, do func(*partialLock) error) error {
	if !IsID(id) {
		return notFound(id)
	}
	lock := d.partials.hold(id)
	defer d.partials.drop(lock)
	lock.Lock()
	defer lock.Unlock()
	if err := d.ready(ctx); err != nil {
		return err
	}
	return classify(do(lock))
}

// CreatePartial durably starts an empty Partial. An id in use is ErrConflict.
func (d *Disk) CreatePartial(ctx context.Context, id string, state []byte) (p Partial, err error) {
	err = d.withPartial(ctx, id, func(lock *partialLock) error {
		if _, exists, err := d.stat(d.in(stateDir, id)); err != nil {
			return err
		} else if exists {
			return fmt.Errorf("%w: partial %s exists", ErrConflict, id)
		}
		first := checkpoint{State: bytes.Clone(state)}
		if err := d.saveCheckpoint(lock, first, false); err != nil {
			if d.remove(d.in(stateDir, id)) == nil {
				d.partials.setUnsure(lock, false)
			}
			return err
		}
		p = d.newPartial(lock, first)
		return nil
	})
	return p, err
}

// OpenPartial returns a Partial as of its last Checkpoint.
func (d *Disk) OpenPartial(ctx context.Context, id string) (p Partial, err error) {
	err = d.withPartial(ctx, id, func(lock *partialLock) error {
		line, err := d.fs.ReadFile(d.in(stateDir, id))
		if vfs.IsMissing(err) {
			return notFound(id)
		} else if err != nil {
			return err
		}
		var last checkpoint
		if !decodeLine(line, &last) || last.Size < 0 {
			return fmt.Errorf("%w: the state of partial %s cannot be read", ErrDamaged, id)
		}
		if lock.unsure {
			// An offset is reported only once it is durable, and a second sync
			// proves nothing after a failed one: write it anew.
			if err := d.saveCheckpoint(lock, last, false); err != nil {
				return err
			}
		}
		p = d.newPartial(lock, last)
		return nil
	})
	return p, err
}

// saveCheckpoint replaces the state file. newData says that the data file has
// grown, so that its name, which may be new, must be durable first.
func (d *Disk) saveCheckpoint(lock *partialLock, next checkpoint, newData bool) error {
	line, err := encodeLine(&next)
	if err != nil {
		return err
	}
	var dirs []string
	if newData {
		dirs = []string{d.path(dataDir)}
	}
	draft := d.in(stagingDir, d.newStagedName())
	if err = d.writeFile(draft, line); err == nil {
		err = d.syncer.sync([]string{draft}, dirs)
	}
	if err == nil {
		err = d.fs.Rename(draft, d.in(stateDir, lock.id))
	}
	if err != nil {
		_ = d.remove(draft)
		return err
	}
	lock.version++
	lock.endTail()
	err = d.syncer.sync(nil, []string{d.path(stateDir)})
	d.partials.setUnsure(lock, err != nil)
	return err
}

// DeletePartial removes a Partial with its bytes.
func (d *Disk) DeletePartial(ctx context.Context, id string) error {
	return d.withPartial(ctx, id, func(lock *partialLock) error {
		if err := d.fs.Remove(d.in(stateDir, id)); vfs.IsMissing(err) {
			return errors.Join(notFound(id), d.dropData(id))
		} else if err != nil {
			return err
		}
		lock.version++
		lock.endTail()
		lock.revokeAll()
		lock.staged = false
		d.partials.setUnsure(lock, false)
		return d.dropData(id)
	})
}

// dropData removes the bytes of a partial that has no state file, once that is
// durable: a state must never outlive its bytes.
func (d *Disk) dropData(id string) error {
	if err := d.syncer.sync(nil, []string{d.path(stateDir)}); err != nil {
		return err
	}
	return d.remove(d.in(dataDir, id))
}

// ListPartials yields the id of every Partial.
func (d *Disk) ListPartials(ctx context.Context) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		if err := d.ready(ctx); err != nil {
			yield("", err)
			return
		}
		for entry, err := range d.fs.ReadDir(d.path(stateDir)) {
			if err = classify(err); err == nil {
				err = d.ready(ctx)
			}
			if err != nil {
				yield("", err)
				return
			}
			if IsID(entry.Name) && !yield(entry.Name, nil) {
				return
			}
		}
	}
}

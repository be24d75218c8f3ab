package objectstore

import (
	"context"
	"fmt"
	"io/fs"
	"maps"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sluice-gateway/sluice/internal/bufpool"
	"github.com/sluice-gateway/sluice/internal/crc32c"
	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	minBlock = 1 << 10
	maxBlock = 256 << 10
	// partsInFlight bounds the parts that one upload sends at a time.
	partsInFlight = 8
)

// spool cuts a stream of bytes into parts and sends them in parallel. The part
// that is being filled lies in blocks that double in size, and moves to the
// bucket in pieces whenever the Budget wants its memory.
type spool struct {
	store    *Store
	token    string
	partSize int64
	// expected is the likely size of the stream, or 0.
	expected int64
	// send is given each full part, on a goroutine of its own.
	send func(n int, part *content) error

	// ctx ends in stop, and outlives the caller's: a Partial still keeps what a
	// client sent before it vanished.
	ctx      context.Context
	cancel   context.CancelFunc
	claim    claim
	sending  sync.WaitGroup
	inFlight atomic.Int32
	sent     chan struct{} // signalled when inFlight drops
	failure  atomic.Pointer[error]

	mu      sync.Mutex // held while the current part moves to the bucket
	current content
	parts   int // before current

	namesMu sync.Mutex
	made    map[string]bool // pieces that may exist and are the spool's to remove
	named   int
}

func (s *Store) newSpool(ctx context.Context, dir string, partSize int64) *spool {
	sp := &spool{
		store: s, token: storage.NewID(), partSize: partSize,
		current: content{bucket: s.bucket, dir: dir}, sent: make(chan struct{}, 1),
	}
	sp.ctx, sp.cancel = context.WithCancel(context.WithoutCancel(ctx))
	sp.claim.evict = func() {
		sp.mu.Lock()
		defer sp.mu.Unlock()
		sp.spill(0)
	}
	s.lease.hold(sp.token)
	return sp
}

// fail makes the first error that of every later call.
func (sp *spool) fail(err error) error {
	if err != nil {
		sp.failure.CompareAndSwap(nil, &err)
	}
	return sp.err()
}

func (sp *spool) err() error {
	if err := sp.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// write appends p. The end of ctx stops its waiting, and spoils nothing.
func (sp *spool) write(ctx context.Context, p []byte) (n int, err error) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	for c := &sp.current; sp.err() == nil && n < len(p); {
		last := len(c.blocks) - 1
		if last < 0 || len(c.blocks[last].B) == cap(c.blocks[last].B) {
			if err := sp.grow(ctx, len(p)-n); err != nil {
				return n, err
			}
			continue
		}
		block := c.blocks[last]
		more := int(min(int64(min(len(p)-n, cap(block.B)-len(block.B))), sp.partSize-c.size))
		block.B = append(block.B, p[n:n+more]...)
		c.crc = crc32c.Update(c.crc, p[n:n+more])
		n += more
		if c.size += int64(more); c.size == sp.partSize {
			sp.dispatch()
		}
	}
	return n, sp.err()
}

// grow adds a block. It lets go of mu while it waits, so that the part can be
// evicted meanwhile.
func (sp *spool) grow(ctx context.Context, wanted int) error {
	budget, c := sp.store.budget, &sp.current
	share := budget.total / 2 // the most that one part keeps in memory
	if c.memory+maxBlock > share {
		sp.spill(0)
	}
	size := min(c.memory, maxBlock)
	if size == 0 {
		size = 1 << bits.Len(uint(min(max(wanted, minBlock), maxBlock)-1))
	}
	need := min(sp.partSize-c.size, share-c.memory)
	if rest := sp.expected - sp.size(); rest > 0 {
		need = min(need, rest)
	}

	sp.mu.Unlock()
	for ctx.Err() == nil && sp.inFlight.Load() >= partsInFlight {
		select {
		case <-sp.sent:
		case <-ctx.Done():
		}
	}
	err := ctx.Err()
	if err == nil {
		err = budget.take(ctx, &sp.claim, size, max(size, need))
	}
	sp.mu.Lock()
	if err != nil {
		return err
	}
	block := bufpool.Get(int(size))
	block.B = block.B[:0]
	c.blocks = append(c.blocks, block)
	c.memory += size
	return nil
}

func (sp *spool) size() int64 { return int64(sp.parts)*sp.partSize + sp.current.size }

// detach takes the current part, which the caller must free.
func (sp *spool) detach() *content {
	c := sp.current
	sp.current = content{bucket: c.bucket, dir: c.dir}
	sp.store.budget.detach(&sp.claim, c.memory)
	return &c
}

func (sp *spool) dispatch() {
	n, part := sp.parts, sp.detach()
	sp.parts++
	sp.inFlight.Add(1)
	sp.sending.Go(func() {
		_ = sp.fail(sp.send(n, part))
		part.free(sp.store.budget)
		sp.inFlight.Add(-1)
		select {
		case sp.sent <- struct{}{}:
		default:
		}
	})
}

// spill moves the blocks of the current part to a new piece, which also takes in
// the last absorb pieces.
func (sp *spool) spill(absorb int) {
	if len(sp.current.blocks) == 0 && absorb == 0 {
		return
	}
	c := sp.detach()
	defer c.free(sp.store.budget)
	kept := slices.Clone(c.pieces[:len(c.pieces)-absorb])
	sp.current.pieces, sp.current.size = kept, c.size
	c.pieces, c.size = c.pieces[len(kept):], c.size-sizeOf(kept)
	if c.size > 0 && sp.err() == nil {
		// Not to be cancelled, or the piece might appear after its removal.
		p, err := sp.putPiece(context.WithoutCancel(sp.ctx), c)
		if sp.fail(err) == nil {
			sp.current.pieces = append(kept, p)
		}
	}
}

func (sp *spool) putPiece(ctx context.Context, c *content) (piece, error) {
	sp.namesMu.Lock()
	p := piece{Name: fmt.Sprintf("%s.%d", sp.token, sp.named), Size: c.size, CRC: c.checksum()}
	sp.named++
	if sp.made == nil {
		sp.made = map[string]bool{}
	}
	sp.made[p.Name] = true
	sp.namesMu.Unlock()
	return p, c.bucket.put(ctx, c.dir+p.Name, c)
}

// disown returns the pieces made so far, which are now the caller's to remove.
func (sp *spool) disown() []string {
	sp.namesMu.Lock()
	defer sp.namesMu.Unlock()
	names := slices.Collect(maps.Keys(sp.made))
	clear(sp.made)
	return names
}

// discard removes those of a sent part's pieces that the spool made and still owns.
func (sp *spool) discard(c *content) {
	var names []string
	sp.namesMu.Lock()
	for _, p := range c.pieces {
		if sp.made[p.Name] {
			names = append(names, p.Name)
		}
	}
	sp.namesMu.Unlock()
	if len(names) == 0 || c.bucket.removeAll(sp.ctx, c.dir, names) != nil {
		return
	}
	sp.namesMu.Lock()
	defer sp.namesMu.Unlock()
	for _, name := range names {
		delete(sp.made, name)
	}
}

// wait returns once all parts are sent. The end of ctx cancels them.
func (sp *spool) wait(ctx context.Context) error {
	if sp.inFlight.Load() > 0 {
		defer context.AfterFunc(ctx, sp.cancel)()
		sp.sending.Wait()
	}
	return sp.err()
}

// stop ends all work, frees all memory and removes the pieces that it owns.
func (sp *spool) stop(ctx context.Context) error {
	_ = sp.fail(fs.ErrClosed)
	sp.cancel()
	sp.sending.Wait()
	sp.mu.Lock()
	c := sp.detach()
	sp.mu.Unlock()
	c.free(sp.store.budget)
	defer sp.store.lease.drop(sp.token)
	return c.bucket.removeAll(ctx, c.dir, sp.disown())
}

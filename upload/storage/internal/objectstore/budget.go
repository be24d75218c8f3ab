package objectstore

import (
	"cmp"
	"context"
	"slices"
	"sort"
	"sync"
	"time"
)

const (
	defaultBudget = 256 * mib
	minBudget     = mib

	// patience is how long an upload may fill a part while others wait for memory.
	patience     = time.Second
	reclaimEvery = 20 * time.Millisecond
	// maxEvictions bounds the connections that evicting small files takes.
	maxEvictions = 64
)

// Budget bounds the memory that uploads buffer. Several stores can share one.
//
// When it is spent, writes wait for parts to reach the bucket. They never wait
// for another client: a part that fills slowly meanwhile is moved to the bucket
// as it is, and read back when it is whole.
type Budget struct {
	total int64

	mu         sync.Mutex
	free       int64
	leaving    int64 // on its way to the bucket, so free soon
	holders    map[*claim]struct{}
	waiters    []*waiter // by need, then by arrival
	evictions  int
	reclaiming bool
}

// NewBudget returns a Budget of that many bytes, at least 1 MiB. Zero means
// 256 MiB.
func NewBudget(bytes int64) *Budget {
	bytes = cmp.Or(bytes, defaultBudget)
	return &Budget{total: bytes, free: bytes, holders: map[*claim]struct{}{}}
}

// claim is the memory of one partly filled part. The Budget guards its fields.
type claim struct {
	// evict moves the part out of memory. It must not take from the Budget.
	evict    func()
	held     int64
	due      time.Time // when it may be evicted
	evicting bool
}

type waiter struct {
	claim      *claim
	size, need int64
	granted    chan struct{}
}

// take adds size bytes to c once need are free: all that c may yet ask for to
// fill its part. So memory goes to whoever is nearest to giving it back, and is
// not spread over parts of which none can be filled.
func (b *Budget) take(ctx context.Context, c *claim, size, need int64) error {
	b.mu.Lock()
	if need <= b.free {
		b.grant(c, size)
		b.mu.Unlock()
		return nil
	}
	w := &waiter{claim: c, size: size, need: need, granted: make(chan struct{})}
	at := sort.Search(len(b.waiters), func(i int) bool { return b.waiters[i].need > need })
	b.waiters = slices.Insert(b.waiters, at, w)
	if !b.reclaiming {
		b.reclaiming = true
		go b.reclaim()
	}
	b.mu.Unlock()

	select {
	case <-w.granted:
		return nil
	case <-ctx.Done():
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if at = slices.Index(b.waiters, w); at < 0 {
		return nil // granted meanwhile
	}
	b.waiters = slices.Delete(b.waiters, at, at+1)
	return ctx.Err()
}

func (b *Budget) grant(c *claim, size int64) {
	if c.held == 0 {
		b.holders[c] = struct{}{}
		c.due = time.Now().Add(patience)
	}
	c.held += size
	b.free -= size
}

// park says that c will not grow, so that waiting for it gains nothing.
func (b *Budget) park(c *claim) {
	b.mu.Lock()
	defer b.mu.Unlock()
	c.due = time.Time{}
}

// detach takes size bytes off c, for a caller that will soon release them.
func (b *Budget) detach(c *claim, size int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.leaving += size
	if c.held -= size; c.held == 0 {
		delete(b.holders, c)
	}
}

func (b *Budget) release(size int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.leaving -= size
	b.free += size
	for len(b.waiters) > 0 && b.waiters[0].need <= b.free {
		w := b.waiters[0]
		b.waiters[0], b.waiters = nil, b.waiters[1:]
		b.grant(w.claim, w.size)
		close(w.granted)
	}
}

// reclaim runs for as long as anyone waits.
func (b *Budget) reclaim() {
	for b.evictOverdue() {
		time.Sleep(reclaimEvery)
	}
}

// evictOverdue starts to evict the largest overdue parts, until the largest need
// and an eighth of the budget are about to be free.
func (b *Budget) evictOverdue() (waiting bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.reclaiming = len(b.waiters) > 0; !b.reclaiming {
		return false
	}
	short := b.waiters[len(b.waiters)-1].need + b.total/8 - b.free - b.leaving
	now := time.Now()
	var overdue []*claim
	for c := range b.holders {
		if c.evicting {
			short -= c.held
		} else if c.due.Before(now) {
			overdue = append(overdue, c)
		}
	}
	slices.SortFunc(overdue, func(a, b *claim) int { return cmp.Compare(b.held, a.held) })
	for _, c := range overdue {
		if short <= 0 || b.evictions == maxEvictions {
			break
		}
		short -= c.held
		c.evicting = true
		b.evictions++
		go func() {
			c.evict()
			b.mu.Lock()
			defer b.mu.Unlock()
			c.evicting = false
			b.evictions--
		}()
	}
	return true
}

package coord

import (
	"context"
	"sync"
	"time"
)

type memoryQuotas struct {
	reconciling sync.Mutex

	ledger     sync.Mutex
	accounts   map[string]*account
	marks      expiring[int64] // by owner; see Claim
	touched    map[item]bool   // what changed during the running Reconcile, else nil
	reconciled time.Time
}

// item names a file or a hold.
type item struct {
	owner, id string
	hold      bool
}

type account struct {
	files map[string]int64
	holds map[string]entry[int64]
	used  int64
	// mark is the owner's, while the account is in use.
	mark int64
	// lapse is no later than the end of the first hold.
	lapse time.Time
}

func newMemoryQuotas() *memoryQuotas { return &memoryQuotas{accounts: map[string]*account{}} }

func (a *account) setFile(id string, size int64) {
	a.used += size - a.files[id]
	if a.files[id] = size; size == 0 {
		delete(a.files, id)
	}
}

func (a *account) setHold(id string, size int64, until time.Time) {
	growth := size - a.holds[id].value
	a.used += growth
	a.mark += max(-growth, 0)
	if a.holds[id] = (entry[int64]{size, until}); size == 0 {
		delete(a.holds, id)
	} else if a.lapse.IsZero() || until.Before(a.lapse) {
		a.lapse = until
	}
}

func (a *account) dropLapsed(now time.Time) {
	if now.Before(a.lapse) {
		return
	}
	a.lapse = time.Time{}
	for id, h := range a.holds {
		if !h.until.After(now) {
			h.value = 0
		}
		a.setHold(id, h.value, h.until)
	}
}

// with runs f on an owner's account, under the lock. Empty accounts are not kept.
func (q *memoryQuotas) with(owner string, f func(*account)) {
	q.ledger.Lock()
	defer q.ledger.Unlock()
	a := q.accounts[owner]
	if a == nil {
		a = &account{files: map[string]int64{}, holds: map[string]entry[int64]{}}
		q.accounts[owner] = a
	}
	now := time.Now()
	a.mark = 0
	if mark, ok := q.marks.get(owner, now); ok {
		a.mark = mark.value
	}
	a.dropLapsed(now)
	f(a)
	if a.mark > 0 {
		q.marks.put(owner, a.mark, now.Add(MarkLife))
	}
	if a.used == 0 {
		delete(q.accounts, owner)
	}
}

func (q *memoryQuotas) touch(it item) {
	if q.touched != nil {
		q.touched[it] = true
	}
}

func (q *memoryQuotas) Hold(ctx context.Context, owner, holdID string, size, limit int64, ttl time.Duration) (int64, error) {
	return Hold(ctx, q, Claim{Owner: owner, HoldID: holdID, Size: size, Limit: limit, TTL: ttl})
}

func (q *memoryQuotas) Claim(_ context.Context, c Claim) (b Balance, _ error) {
	q.with(c.Owner, func(a *account) {
		growth := c.Size - a.holds[c.HoldID].value
		b = Balance{Room: c.Limit - c.Cataloged - a.used - growth, Mark: a.mark}
		if b.Granted = growth <= 0 || b.Room >= max(a.mark-c.Mark, 0); b.Granted {
			a.setHold(c.HoldID, c.Size, time.Now().Add(c.TTL))
		} else if b.Room < 0 && c.Cataloged > 0 {
			for id, h := range a.holds {
				b.Holds = append(b.Holds, Usage{c.Owner, id, h.value, h.until})
			}
		}
	})
	return b, nil
}

func (q *memoryQuotas) Settle(_ context.Context, owner, holdID string, files map[string]int64) error {
	q.with(owner, func(a *account) {
		a.setHold(holdID, 0, time.Time{})
		q.touch(item{owner, holdID, true})
		for id, size := range files {
			a.setFile(id, size)
			q.touch(item{owner, id, false})
		}
	})
	return nil
}

func (q *memoryQuotas) Release(ctx context.Context, owner, holdID string) error {
	return q.Settle(ctx, owner, holdID, nil)
}

func (q *memoryQuotas) Remove(_ context.Context, owner, fileID string) error {
	q.with(owner, func(a *account) {
		a.setFile(fileID, 0)
		q.touch(item{owner, fileID, false})
	})
	return nil
}

func (q *memoryQuotas) Used(_ context.Context, owner string) (used int64, _ error) {
	q.with(owner, func(a *account) { used = a.used })
	return used, nil
}

func (q *memoryQuotas) Stale(_ context.Context, maxAge time.Duration) (bool, error) {
	q.ledger.Lock()
	defer q.ledger.Unlock()
	return q.reconciled.IsZero() || time.Since(q.reconciled) > maxAge, nil
}

func (q *memoryQuotas) Reconcile(ctx context.Context, list Listing) error {
	q.reconciling.Lock()
	defer q.reconciling.Unlock()
	owners := q.watch()
	defer func() {
		q.ledger.Lock()
		defer q.ledger.Unlock()
		q.touched = nil
	}()

	for u, err := range list(ctx) {
		if err != nil {
			return err
		}
		owners[u.Owner] = append(owners[u.Owner], u)
	}
	for owner, listed := range owners {
		q.with(owner, func(a *account) { q.mend(a, owner, listed) })
	}
	q.ledger.Lock()
	defer q.ledger.Unlock()
	q.reconciled = time.Now()
	return nil
}

// watch starts to record changes, and returns the known owners with nothing listed.
func (q *memoryQuotas) watch() map[string][]Usage {
	q.ledger.Lock()
	defer q.ledger.Unlock()
	q.touched = map[item]bool{}
	owners := make(map[string][]Usage, len(q.accounts))
	for owner := range q.accounts {
		owners[owner] = nil
	}
	return owners
}

func (q *memoryQuotas) mend(a *account, owner string, listed []Usage) {
	for id := range a.files {
		if !q.touched[item{owner, id, false}] {
			a.setFile(id, 0)
		}
	}
	for _, u := range listed {
		switch hold := !u.HeldUntil.IsZero(); {
		case q.touched[item{owner, u.ID, hold}]:
		case !hold:
			a.setFile(u.ID, u.Size)
			a.setHold(u.ID, 0, time.Time{})
		case a.holds[u.ID].value == 0 && a.files[u.ID] == 0:
			a.setHold(u.ID, u.Size, u.HeldUntil)
		}
	}
}

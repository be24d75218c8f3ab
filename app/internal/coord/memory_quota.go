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
	touched    map[item]bool // what changed during the running Reconcile, else nil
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
	a.used += size - a.holds[id].value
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
	a.dropLapsed(time.Now())
	f(a)
	if a.used == 0 {
		delete(q.accounts, owner)
	}
}

func (q *memoryQuotas) touch(it item) {
	if q.touched != nil {
		q.touched[it] = true
	}
}

func (q *memoryQuotas) Hold(_ context.Context, owner, holdID string, size, limit int64, ttl time.Duration) (room int64, err error) {
	q.with(owner, func(a *account) {
		if growth := size - a.holds[holdID].value; growth > 0 && growth > limit-a.used {
			err = QuotaExceeded(limit)
			return
		}
		a.setHold(holdID, size, time.Now().Add(ttl))
		room = max(limit-a.used, 0)
	})
	return room, err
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

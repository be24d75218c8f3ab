package coord

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	leaseStep   = 4 << 20
	leaseTime   = 6 * time.Second
	leasePrefix = "lease:"
)

// IsLease reports whether a hold is a Lease's, which lapses only if its node fails.
func IsLease(holdID string) bool { return strings.HasPrefix(holdID, leasePrefix) }

// Lease is one request's hold on its owner's quota, and a handlers.Account. It is
// renewed until it is closed, so the share of a killed node comes back.
//
// It holds only bytes that have arrived, never bytes ahead, so it cannot crowd out
// an upload that fits. It reports them each 4 MiB, and at once when they pass the
// room that it last saw. Concurrent requests may thus each stage up to a step too
// much, which Confirm catches: call Confirm, commit the files, then call Settle.
type Lease struct {
	quotas    Quotas
	owner, id string
	limit     int64
	ttl       time.Duration

	mu       sync.Mutex
	reserved int64 // what the request has taken
	held     int64 // what the ledger knows of
	unasked  int64 // how far reserved may grow before the ledger is asked again

	stopRenewing func() // nil until there is a hold, and after its end
}

// NewLease returns an empty Lease, which costs nothing until it is used. Its
// methods are for the request's goroutine.
func NewLease(quotas Quotas, owner string, limit int64) *Lease {
	return &Lease{quotas: quotas, owner: owner, id: leasePrefix + storage.NewID(), limit: limit, ttl: leaseTime}
}

// Reserve takes n more bytes, or none and fails.
func (l *Lease) Reserve(ctx context.Context, n int64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if total := l.reserved + n; total > l.unasked {
		if err := l.hold(ctx, total); err != nil {
			return err
		}
		if l.stopRenewing == nil {
			l.stopRenewing = Every(l.ttl/4, l.renew)
		}
	}
	l.reserved += n
	return nil
}

// Release gives back n reserved bytes.
func (l *Lease) Release(ctx context.Context, n int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.reserved -= n; l.stopRenewing != nil && l.reserved < l.held {
		_ = l.hold(ctx, max(l.reserved, 0)) // else the next renewal shrinks it
	}
}

// Confirm holds exactly the reserved bytes. If it fails they must not be committed.
func (l *Lease) Confirm(ctx context.Context) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopRenewing == nil {
		return nil
	}
	return l.hold(ctx, l.reserved)
}

// Settle ends the Lease and counts the committed files, by id and size. The files
// are stored whatever it returns, and a later Reconcile makes up for a failure.
func (l *Lease) Settle(ctx context.Context, files map[string]int64) error {
	l.end()
	return l.quotas.Settle(ctx, l.owner, l.id, files)
}

// Close gives back a Lease that was not settled. Defer it.
func (l *Lease) Close() {
	if l.end() && l.held > 0 {
		_ = l.quotas.Release(context.Background(), l.owner, l.id) // else it lapses
	}
}

// end stops the renewals, and reports whether they were running.
func (l *Lease) end() bool {
	stop := l.stopRenewing
	if l.stopRenewing = nil; stop != nil {
		stop()
	}
	return stop != nil
}

func (l *Lease) renew() {
	l.mu.Lock()
	defer l.mu.Unlock()
	_ = l.hold(context.Background(), min(l.held, l.reserved)) // a lapse shows in Confirm
}

func (l *Lease) hold(ctx context.Context, size int64) error {
	room, err := l.quotas.Hold(ctx, l.owner, l.id, size, l.limit, l.ttl)
	if err == nil {
		l.held, l.unasked = size, size+min(room, leaseStep)
	}
	return err
}

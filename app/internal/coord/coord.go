// Package coord is what the nodes of a gateway share: locks, quotas, limits on
// clients, and progress. It holds the interfaces and their implementation for one
// node, in memory; package rediscoord has the one for many.
//
// An error that a client may see is an *upload.Error.
package coord

import (
	"context"
	"errors"
	"time"

	"github.com/sluice-gateway/sluice/config"
)

// Backend is everything that nodes share. It is safe for concurrent use.
type Backend interface {
	Locker
	Ledger
	Limiter
	ProgressStore
	// Ping reports whether the backend can be reached.
	Ping(ctx context.Context) error
	// Close stops the backend's background work.
	Close() error
}

// The causes, for context.Cause, of the end of a lock's context.
var (
	// ErrLockWanted asks the holder to finish up and unlock. It holds the lock
	// until it does.
	ErrLockWanted = errors.New("another request wants the lock")
	// ErrLockLost means that someone else may hold the lock already.
	ErrLockLost = errors.New("the lock was lost")
)

// Locker hands out exclusive locks whose holders yield to newcomers.
type Locker interface {
	// Lock asks the holder of id, if any, to yield, and waits for the lock or the
	// end of ctx, which bounds only the wait. held ends with ErrLockWanted or
	// ErrLockLost, or at unlock, which may be called more than once.
	Lock(ctx context.Context, id string) (held context.Context, unlock func(), err error)
}

type lostKey struct{}

// WithLostCheck has Lost ask a function about a lock's context.
func WithLostCheck(held context.Context, lost func() bool) context.Context {
	return context.WithValue(held, lostKey{}, lost)
}

// Lost reports whether someone else may hold a lock by now. Ask it before each
// write. The context's cause does not suffice: a lock that was wanted can still
// be lost, and a process that wakes from a stall may run before its timers do.
func Lost(held context.Context) bool {
	lost, ok := held.Value(lostKey{}).(func() bool)
	return ok && lost() || errors.Is(context.Cause(held), ErrLockLost)
}

// Limiter bounds how often, and how many times at once, a key is used.
type Limiter interface {
	// Allow counts an event and returns 0, or else how long to wait until one is
	// allowed. A key may spend rate.Count events at once, and regains them evenly
	// over rate.Per. The zero Rate allows all.
	Allow(ctx context.Context, key string, rate config.Rate) (retryAfter time.Duration, err error)

	// Acquire takes one of a key's slots without waiting; ok is false if all are
	// taken. release may be called more than once. A killed node's slots come back.
	Acquire(ctx context.Context, key string, slots int) (release func(), ok bool, err error)
}

// ProgressStore keeps the short-lived reports of package progress.
type ProgressStore interface {
	// PutProgress keeps report for ttl. The caller must not change it afterwards.
	PutProgress(ctx context.Context, key string, report []byte, ttl time.Duration) error
	// GetProgress returns the report, or nil if there is none.
	GetProgress(ctx context.Context, key string) ([]byte, error)
}

// Every calls f once in each period, from another goroutine, until stop is called.
// stop waits for a running f, and may be called more than once.
func Every(period time.Duration, f func()) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		tick := time.NewTicker(period)
		defer tick.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-tick.C:
				f()
			}
		}
	}()
	return func() { cancel(); <-done }
}

package coord

import (
	"context"
	"iter"
	"time"

	"github.com/sluice-gateway/sluice/upload"
)

// Quotas is a ledger of each owner's stored files and of holds, the shares of
// uploads that are not stored yet. The stores are the truth, so tell the ledger
// after them: Settle after a commit, Remove after a deletion.
type Quotas interface {
	// Hold sets a hold to size bytes in all, for ttl from now, and returns the room
	// that is left under limit. If growing it would take the owner past limit, it
	// changes nothing and returns a 413 with CodeQuotaExceeded.
	Hold(ctx context.Context, owner, holdID string, size, limit int64, ttl time.Duration) (room int64, err error)

	// Settle ends a hold and counts files, by id and size, in one step. It can be
	// repeated, and counts the files even if the hold has lapsed.
	Settle(ctx context.Context, owner, holdID string, files map[string]int64) error

	// Release ends a hold.
	Release(ctx context.Context, owner, holdID string) error

	// Remove stops counting a file.
	Remove(ctx context.Context, owner, fileID string) error

	// Used returns the bytes of an owner's files and holds.
	Used(ctx context.Context, owner string) (int64, error)

	// Reconcile makes the files agree with list, and restores the listed holds that
	// are missing. A listed file ends the hold that has its id: that upload was
	// published, and cut off before its Settle. What is settled, released or removed
	// meanwhile is left as it is. A listing that fails changes nothing.
	Reconcile(ctx context.Context, list Listing) error

	// Stale reports whether a Reconcile is due: the last is older than maxAge, or
	// the ledger has lost something since.
	Stale(ctx context.Context, maxAge time.Duration) (bool, error)
}

// Listing yields all that counts against quotas, from every store. It reads the
// stores when it is ranged over, not before.
type Listing func(ctx context.Context) iter.Seq2[Usage, error]

// Usage is a stored file or, with HeldUntil, an unfinished resumable upload.
type Usage struct {
	Owner string
	// ID is that of the file, or of the hold.
	ID        string
	Size      int64
	HeldUntil time.Time
}

// CodeQuotaExceeded is the code of Hold's refusal.
const CodeQuotaExceeded = "quota_exceeded"

// QuotaExceeded returns Hold's refusal.
func QuotaExceeded(limit int64) *upload.Error {
	return upload.Errorf(413, CodeQuotaExceeded,
		"the upload would take its owner past the quota of %d bytes (quota: owner); delete files to make room", limit)
}

const (
	reconcileEvery = time.Hour
	staleCheck     = 500 * time.Millisecond
	// A listing is costly, so one that fails is not repeated at once.
	reconcileRetry = 5 * time.Second
)

// KeepQuotas reconciles q each hour, and as soon as it has lost something, until
// ctx ends. report is told of each Reconcile that fails.
func KeepQuotas(ctx context.Context, q Quotas, list Listing, report func(error)) {
	for {
		pause := staleCheck
		if stale, err := q.Stale(ctx, reconcileEvery); err == nil && stale {
			if err := q.Reconcile(ctx, list); err != nil && ctx.Err() == nil {
				report(err)
				pause = reconcileRetry
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

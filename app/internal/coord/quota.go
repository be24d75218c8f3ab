package coord

import (
	"context"
	"iter"
	"math"
	"time"

	"github.com/sluice-gateway/sluice/internal/bytesize"
	"github.com/sluice-gateway/sluice/upload"
)

// Quotas counts each owner's stored files and holds, the shares of uploads that
// are not stored yet. The stores are the truth, so tell it after them: Settle
// after a commit, Remove after a deletion. A resumable upload's hold has the id
// of its file.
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

	// Used returns the bytes of an owner's files and holds. A file that is being
	// committed may count twice, so only Hold can refuse.
	Used(ctx context.Context, owner string) (int64, error)
}

// Ledger keeps the holds, and the files of stores that have no catalog. As Quotas
// it knows of nothing else; a Counter adds the catalogs.
type Ledger interface {
	Quotas

	// Claim is Hold for an owner who also has bytes that the ledger does not keep.
	Claim(ctx context.Context, c Claim) (Balance, error)

	// Reconcile makes the files agree with list, and restores the listed holds that
	// are missing. A listed file ends the hold that has its id: that upload was
	// published, and cut off before its Settle. What is settled, released or removed
	// meanwhile is left as it is. A listing that fails changes nothing.
	Reconcile(ctx context.Context, list Listing) error

	// Stale reports whether a Reconcile is due: the last is older than maxAge, or
	// the ledger has lost something since.
	Stale(ctx context.Context, maxAge time.Duration) (bool, error)
}

// Claim asks for a hold of Size bytes in all, for TTL from now.
//
// Cataloged is read before the ledger is asked, so it lacks a file that was
// committed in between, and that file's hold may have ended too. The ledger
// therefore sums up the bytes that an owner's holds give back, and counts against
// the claim what that sum has gained since Mark.
type Claim struct {
	Owner, HoldID string
	Size, Limit   int64
	TTL           time.Duration
	// Cataloged is what the owner has in catalogs.
	Cataloged int64
	// Mark is 0, or that of a Balance from before Cataloged was read.
	Mark int64
}

// Hold is Quotas.Hold for a Ledger, which reads no catalog and so needs no mark.
func Hold(ctx context.Context, l Ledger, c Claim) (room int64, err error) {
	c.Mark = math.MaxInt64
	b, err := l.Claim(ctx, c)
	if err == nil && !b.Granted {
		err = QuotaExceeded(c.Limit)
	}
	return max(b.Room, 0), err
}

// TrialHold is the TTL of a hold for an upload that is not stored yet. If it lapses,
// its node may have died, and a Reconcile finds out whether the upload exists.
const TrialHold = 6 * time.Second

// MarkLife is how long a Ledger keeps an owner's mark after its last use.
// Claim.Cataloged must be younger.
const MarkLife = time.Minute

// Balance answers a Claim.
type Balance struct {
	Granted bool
	// Room is what the claim leaves of the limit, or would have left. A claim that
	// is refused although Room is not negative may pass with the new Mark.
	Room int64
	Mark int64
	// Holds are the owner's, if the claim found no room beside cataloged bytes. Of
	// very many, only those that end first and last need be there.
	Holds []Usage
}

// Listing yields all that counts against quotas, from every store. It reads the
// stores when it is ranged over, not before.
type Listing func(ctx context.Context) iter.Seq2[Usage, error]

// Usage is a stored file or, with HeldUntil, a hold.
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
	e := upload.Errorf(413, CodeQuotaExceeded,
		"the upload would take its owner past the quota of %s (quota: owner); delete files to make room", bytesize.Describe(limit))
	e.Setting, e.Limit = "quota.owner", limit
	return e
}

const (
	reconcileEvery = time.Hour
	staleCheck     = 500 * time.Millisecond
	// A listing is costly, so one that fails is not repeated at once.
	reconcileRetry = 5 * time.Second
)

// KeepQuotas reconciles q each hour, and as soon as it has lost something, until
// ctx ends. report is told of each Reconcile that fails.
func KeepQuotas(ctx context.Context, q Ledger, list Listing, report func(error)) {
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

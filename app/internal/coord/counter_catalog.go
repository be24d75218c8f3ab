package coord

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	// settleWait is how long a claim waits for the leases that stand in its way to
	// turn out to be of committed files.
	settleWait = 2 * time.Second
	// maxLookups bounds the holds that one refusal looks for in the catalogs.
	maxLookups = 32
)

type catalog struct {
	storage.Catalog
	counts func(route string) bool
}

// cataloged returns the bytes that count of what an owner has in the catalogs.
func (c *Counter) cataloged(ctx context.Context, owner string) (sum int64, err error) {
	for _, index := range c.catalogs {
		routes, err := index.Usage(ctx, owner)
		if err != nil {
			return 0, err
		}
		for _, u := range routes {
			if index.counts(u.Route) {
				sum += u.Bytes
			}
		}
	}
	return sum, nil
}

// published reports whether a catalog has the file of a resumable upload's hold.
func (c *Counter) published(ctx context.Context, holdID string) (bool, error) {
	for _, index := range c.catalogs {
		if _, err := index.Find(ctx, holdID); !errors.Is(err, storage.ErrNotFound) {
			return err == nil, err
		}
	}
	return false, nil
}

// catalogQuotas are the Quotas of one store, where some store has a catalog.
//
// A file is in its catalog before its hold ends, so it is never missed, but it
// counts twice in between. Hold rules that out before it refuses.
type catalogQuotas struct {
	*Counter
	// hasCatalog is set if this store's files are not for the ledger to keep.
	hasCatalog bool
}

func (q *catalogQuotas) Hold(ctx context.Context, owner, holdID string, size, limit int64, ttl time.Duration) (int64, error) {
	claim := Claim{Owner: owner, HoldID: holdID, Size: size, Limit: limit, TTL: ttl}
	for start, pause := time.Now(), time.Millisecond; time.Since(start) < MarkLife/2; {
		b, err := q.claim(ctx, claim)
		if err != nil || b.Granted {
			return max(b.Room, 0), err
		}
		if claim.Mark = b.Mark; b.Room >= 0 {
			continue
		}
		released, err := q.releasePublished(ctx, owner, holdID, b.Holds)
		switch {
		case err != nil:
			return 0, err
		case slices.Contains(released, holdID): // a completion that is tried again
			return 0, nil
		case len(released) > 0:
			continue
		case size > limit, b.Room+leased(b.Holds, holdID) < 0, time.Since(start) > settleWait:
			return 0, QuotaExceeded(limit)
		}
		select {
		case <-ctx.Done():
			return 0, ctx.Err()
		case <-time.After(pause):
			pause = min(2*pause, settleWait/8)
		}
	}
	return 0, upload.Errorf(503, "quota_unavailable", "the owner's quota could not be counted in time; try again shortly")
}

// claim reads the catalogs, and then asks the ledger. While a catalog is away, a
// hold can still be renewed or shrink.
func (q *catalogQuotas) claim(ctx context.Context, c Claim) (Balance, error) {
	reading, cancel := context.WithTimeout(ctx, leaseTime/2) // so that a renewal is still in time
	defer cancel()
	var away error
	if c.Cataloged, away = q.cataloged(reading, c.Owner); away != nil {
		c.Cataloged = c.Limit
	}
	b, err := q.ledger.Claim(ctx, c)
	if err == nil && !b.Granted && away != nil {
		err = &upload.Error{
			Status: 503, Code: "quota_unavailable", Err: away,
			Detail: "the catalog, which knows what the owner has stored, is unavailable; try again later",
		}
	}
	return b, err
}

// releasePublished ends the holds of resumable uploads whose files are in a
// catalog, and returns their ids. An upload renews its hold just before its
// commit, so it looks at those that end last, and at the claim's own.
func (q *catalogQuotas) releasePublished(ctx context.Context, owner, own string, holds []Usage) (released []string, err error) {
	slices.SortFunc(holds, func(a, b Usage) int { return b.HeldUntil.Compare(a.HeldUntil) })
	ids := []string{own}
	for _, h := range holds[:min(len(holds), maxLookups)] {
		ids = append(ids, h.ID)
	}
	for _, id := range slices.DeleteFunc(ids, IsLease) {
		found, err := q.published(ctx, id)
		if found {
			released, err = append(released, id), q.ledger.Release(ctx, owner, id)
		}
		if err != nil {
			return nil, err
		}
	}
	return released, nil
}

// leased returns the bytes of the other leases among holds.
func leased(holds []Usage, own string) (sum int64) {
	for _, h := range holds {
		if IsLease(h.ID) && h.ID != own {
			sum += h.Size
		}
	}
	return sum
}

func (q *catalogQuotas) Settle(ctx context.Context, owner, holdID string, files map[string]int64) error {
	if q.hasCatalog {
		files = nil
	}
	return q.ledger.Settle(ctx, owner, holdID, files)
}

func (q *catalogQuotas) Release(ctx context.Context, owner, holdID string) error {
	return q.ledger.Release(ctx, owner, holdID)
}

func (q *catalogQuotas) Remove(ctx context.Context, owner, fileID string) error {
	if q.hasCatalog {
		return nil
	}
	return q.ledger.Remove(ctx, owner, fileID)
}

func (q *catalogQuotas) Used(ctx context.Context, owner string) (int64, error) {
	kept, err := q.ledger.Used(ctx, owner)
	if err != nil {
		return 0, err
	}
	cataloged, err := q.cataloged(ctx, owner)
	return kept + cataloged, err
}

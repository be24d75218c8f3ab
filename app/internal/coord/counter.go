package coord

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// Counted is a store with files that count against their owners' quotas.
type Counted struct {
	Store storage.Storage
	// Counts reports whether the files with this Info.Route do.
	Counts func(route string) bool
}

// Counter keeps owners' quotas across stores. It asks a store that has a catalog
// what an owner has there, and never lists it. The files of any other store are
// listed into the ledger.
type Counter struct {
	ledger   Ledger
	catalogs []catalog
	listed   []Counted
	holds    Listing
	warn     func(error)
}

// NewCounter returns the Counter of some stores. holds yields the holds of their
// resumable uploads: without HeldUntil for an upload that has ended, whose hold a
// killed node may have left. warn is told of what could not be counted.
func NewCounter(ledger Ledger, stores []Counted, holds Listing, warn func(error)) *Counter {
	c := &Counter{ledger: ledger, holds: holds, warn: warn}
	for _, s := range stores {
		if index, ok := s.Store.(storage.Catalog); ok {
			c.catalogs = append(c.catalogs, catalog{index, s.Counts})
		} else {
			c.listed = append(c.listed, s)
		}
	}
	return c
}

// In returns the Quotas for the files of one store. The limit that Hold is given
// bounds what the owner has in all of them.
func (c *Counter) In(store storage.Storage) Quotas {
	if len(c.catalogs) == 0 {
		return c.ledger
	}
	_, cataloged := store.(storage.Catalog)
	return &catalogQuotas{c, cataloged}
}

func (c *Counter) idle() bool { return len(c.catalogs)+len(c.listed) == 0 && c.holds == nil }

// Count fills the ledger, before the first request. If the ledger is shared, a
// failure is left to Keep, so that a node starts while Redis is away.
func (c *Counter) Count(ctx context.Context) error {
	if c.idle() {
		return nil
	}
	err := c.ledger.Reconcile(ctx, c.usage)
	if err == nil {
		return nil
	} else if _, own := c.ledger.(*memory); own {
		return fmt.Errorf("counting the owners' quotas: %w", err)
	}
	c.warn(err)
	return nil
}

// Keep counts again whenever that is due, until ctx ends.
func (c *Counter) Keep(ctx context.Context) {
	if !c.idle() {
		KeepQuotas(ctx, c.ledger, c.usage, c.warn)
	}
}

// usage is the Listing of all that the ledger keeps.
func (c *Counter) usage(ctx context.Context) iter.Seq2[Usage, error] {
	return func(yield func(Usage, error) bool) {
		for hold, err := range c.holds(ctx) {
			// With a listed store, an ended upload's hold must stand until its file is
			// listed, which ends the hold.
			ended := hold.HeldUntil.IsZero()
			spent := ended && len(c.listed) == 0
			if err == nil && !spent {
				spent, err = c.published(ctx, hold.ID)
			}
			if err == nil && spent {
				err = c.ledger.Release(ctx, hold.Owner, hold.ID)
			}
			if err == nil && (spent || ended) {
				continue
			}
			if !yield(hold, err) {
				return
			}
		}
		for _, s := range c.listed {
			for info, err := range s.Store.List(ctx, "") {
				if errors.Is(err, storage.ErrDamaged) {
					c.warn(fmt.Errorf("a damaged file is left out of its owner's quota: %w", err))
					continue
				}
				if err == nil && (info.Owner == "" || info.ID == "" || !s.Counts(info.Route)) {
					continue
				}
				if !yield(Usage{Owner: info.Owner, ID: info.ID, Size: info.SentSize()}, err) {
					return
				}
			}
		}
	}
}

package app

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/s3store"
)

// abandonedAfter is how long a node must be silent before its staged uploads in
// a bucket are swept. A disk has one process, and is swept when it is opened.
const abandonedAfter = time.Hour

// startUpkeep begins the work that goes on beside requests, until Close.
func (g *Gateway) startUpkeep() {
	if g.hasQuotas() {
		g.background.Go(func() { coord.KeepQuotas(g.ctx, g.shared, g.usage, g.warn("quotas could not be counted")) })
	}
	for _, r := range g.routes {
		if r.webhook != nil {
			g.background.Go(func() { r.webhook.Run(g.ctx) })
		}
		if r.tus != nil {
			g.background.Go(func() { r.tus.KeepSwept(g.ctx) })
		}
	}
	for _, s := range g.stores {
		if bucket, ok := s.Resumer.(*s3store.Store); ok {
			g.every(abandonedAfter/2, "what dead nodes left in the bucket could not be swept", func() error { return bucket.Sweep(g.ctx, abandonedAfter) })
		}
		if life := g.shortestLife(s); life > 0 {
			g.every(sweepPeriod(life), "expired files could not be removed", func() error { return g.expire(s) })
		}
	}
}

// every runs task now, and then with a pause between runs, until Close.
func (g *Gateway) every(pause time.Duration, failure string, task func() error) {
	g.background.Go(func() {
		for {
			g.warn(failure)(task())
			select {
			case <-g.ctx.Done():
				return
			case <-time.After(pause):
			}
		}
	})
}

// sweepPeriod is how often to look for things that last for life. A listing is
// costly, and what has expired is refused even before it is removed.
func sweepPeriod(life time.Duration) time.Duration { return min(max(life/4, time.Second), time.Hour) }

// shortestLife is the least expire_after of the store's routes, or 0.
func (g *Gateway) shortestLife(s *store) (life time.Duration) {
	for _, r := range g.routes {
		if d := time.Duration(r.ExpireAfter); r.store == s && d > 0 {
			life = min(d, cmp.Or(life, d))
		}
	}
	return life
}

// expire removes the store's expired files, and returns the last failure.
func (g *Gateway) expire(s *store) (failure error) {
	for info, err := range s.List(g.ctx, "") {
		if err == nil && expired(info) {
			// A listing may be old, and the key another file's by now.
			if info, err = s.Stat(g.ctx, info.Key); err == nil && expired(info) {
				err = g.routeOf(s, info).remove(g.ctx, info)
			}
		}
		if err != nil && !errors.Is(err, storage.ErrNotFound) {
			failure = err
		}
	}
	return failure
}

func (g *Gateway) hasQuotas() bool {
	return slices.ContainsFunc(g.routes, func(r *route) bool { return r.ownerQuota > 0 })
}

// countQuotas learns from the stores what each owner has, before the first
// request. With Redis that is left to the upkeep, so that a node starts while
// Redis is away.
func (g *Gateway) countQuotas() error {
	if !g.hasQuotas() {
		return nil
	}
	err := g.shared.Reconcile(g.ctx, g.usage)
	if err != nil && g.cfg.Redis == "" {
		return fmt.Errorf("counting the owners' quotas: %w", err)
	}
	g.warn("quotas could not be counted")(err)
	return nil
}

// usage yields all that counts against quotas: the unfinished uploads and the
// files of routes that have one.
func (g *Gateway) usage(ctx context.Context) iter.Seq2[coord.Usage, error] {
	return func(yield func(coord.Usage, error) bool) {
		for _, r := range g.routes {
			if r.tus == nil || r.ownerQuota == 0 {
				continue
			}
			for hold, err := range r.tus.Holds(ctx) {
				if !yield(hold, err) {
					return
				}
			}
		}
		for _, s := range g.stores {
			if !slices.ContainsFunc(g.routes, func(r *route) bool { return r.store == s && r.ownerQuota > 0 }) {
				continue
			}
			for info, err := range s.List(ctx, "") {
				if errors.Is(err, storage.ErrDamaged) {
					g.warn("a damaged file is left out of its owner's quota")(err)
					continue
				}
				if err == nil && (info.Owner == "" || info.ID == "" || g.routeOf(s, info).ownerQuota == 0) {
					continue
				}
				sent := info.Size
				if info.Encoding != "" {
					sent = info.DecodedSize
				}
				if !yield(coord.Usage{Owner: info.Owner, ID: info.ID, Size: sent}, err) {
					return
				}
			}
		}
	}
}

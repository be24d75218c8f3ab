package app

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/app/internal/ingest"
	"github.com/sluice-gateway/sluice/app/internal/resume"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// abandonedAfter is how long a node must be silent before what it has staged in a
// shared store is swept.
const abandonedAfter = time.Hour

// startUpkeep learns what each owner has, and begins the work that goes on beside requests.
func (s *setup) startUpkeep() error {
	node, counter := &s.node, s.newCounter()
	s.counter = counter
	var ctx context.Context
	ctx, s.stopUpkeep = context.WithCancel(node.Context)
	if err := counter.Count(ctx); err != nil {
		return err
	}
	s.upkeep.Go(func() { counter.Keep(ctx) })
	every := func(pause time.Duration, failure string, task func() error) {
		s.upkeep.Go(func() { ingest.Repeat(ctx, pause, func() { node.Warn(failure, task()) }) })
	}
	for _, r := range s.routes {
		if r.Webhook != nil {
			s.upkeep.Go(func() { r.Webhook.Run(ctx) })
		}
	}
	for _, uploads := range s.unfinished() {
		s.upkeep.Go(func() { uploads.KeepSwept(ctx) })
	}
	for _, store := range node.Stores {
		if sweeper, ok := store.Storage.(storage.Sweeper); ok {
			every(abandonedAfter/2, "what dead nodes left in the store could not be swept", func() error { return sweeper.Sweep(ctx, abandonedAfter) })
		}
		// What has expired is refused even before it is removed, so there is no hurry.
		if life := node.ShortestLife(store); life > 0 {
			every(min(max(life/4, time.Second), time.Hour), "expired files could not be removed", func() error { return node.Expire(ctx, store) })
		}
	}
	return nil
}

// newCounter gives each route its Quotas.
func (s *setup) newCounter() *coord.Counter {
	node := &s.node
	var counted []coord.Counted
	for _, store := range node.Stores {
		if slices.ContainsFunc(node.Routes, func(r *ingest.Route) bool { return r.Store == store && r.OwnerQuota > 0 }) {
			counted = append(counted, coord.Counted{
				Store: store.Storage, Counts: func(route string) bool { return node.RouteOf(store, route).OwnerQuota > 0 },
			})
		}
	}
	var holds coord.Listing
	if len(counted) > 0 || slices.ContainsFunc(s.unfinished(), func(u *resume.Uploads) bool { return u.Payer != "" }) {
		holds = s.holds
	}
	counter := coord.NewCounter(node.Shared, counted, holds, func(err error) { node.Warn("quotas could not be counted in full", err) })
	for _, r := range node.Routes {
		if r.Store != nil {
			r.Quotas = counter.In(r.Store.Storage)
		}
	}
	return counter
}

// holds yields the unfinished uploads of the routes that have a quota.
func (s *setup) holds(ctx context.Context) iter.Seq2[coord.Usage, error] {
	return func(yield func(coord.Usage, error) bool) {
		for _, uploads := range s.unfinished() {
			if uploads.OwnerQuota == 0 {
				continue
			}
			for hold, err := range uploads.Holds(ctx) {
				if hold.Owner = cmp.Or(uploads.Payer, hold.Owner); !yield(hold, err) {
					return
				}
			}
		}
	}
}

// unfinished returns each place where the setup keeps unfinished uploads.
func (s *setup) unfinished() (all []*resume.Uploads) {
	for _, r := range s.routes {
		if r.unfinished != nil {
			all = append(all, r.unfinished)
		}
	}
	if s.ahead != nil {
		all = append(all, s.ahead)
	}
	return all
}

package app

import (
	"context"

	"github.com/rs/zerolog"

	"github.com/sluice-gateway/sluice/config"
)

// RoutePlan is what a route will do.
type RoutePlan struct {
	Path, Tus, Storage, Key string
	// Chain names the handlers in order.
	Chain []string
	// ChunkSize is the negotiated size, and ChunkSizeBy the step whose vote set
	// it, or empty if none voted.
	ChunkSize   int
	ChunkSizeBy string
}

// Check finds all that New would refuse without opening a store or a
// connection, and returns each route's plan.
func Check(cfg config.Config, opts Options) ([]RoutePlan, error) {
	cfg, err := cfg.Resolve()
	if err != nil {
		return nil, err
	}
	g := &Gateway{cfg: cfg, log: zerolog.Nop()}
	g.ctx, g.stop = context.WithCancel(context.Background())
	defer g.Close() // nothing was opened
	if err := g.prepare(opts); err != nil {
		return nil, err
	}
	plans := make([]RoutePlan, len(g.routes))
	for i, r := range g.routes {
		plans[i] = r.plan
	}
	return plans, nil
}

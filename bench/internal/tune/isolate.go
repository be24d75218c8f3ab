package tune

import (
	"slices"

	"github.com/sluice-gateway/sluice/config"
)

// isolate returns settings that treat an upload's bytes as a resolved route
// does, and reach nothing of the running service. It copies only what it names,
// so a setting that is added later stays out. The caller sets Storage.
func isolate(cfg config.Config, route config.Route, key string) config.Config {
	trial := config.Default()
	trial.TLS, trial.S3 = cfg.TLS, cfg.S3
	trial.Fsync, trial.FileMode, trial.DirMode = cfg.Fsync, cfg.FileMode, cfg.DirMode
	trial.ChunkSize, trial.WindowSize = cfg.ChunkSize, cfg.WindowSize
	trial.HTTP2, trial.DirectWrites = cfg.HTTP2, cfg.DirectWrites
	// The key keeps other users of the machine out, and gives quotas an owner.
	trial.Auth.APIKeys = []config.APIKey{{Key: config.Secret(key), Owner: "tune"}}

	limits := route.Limits
	limits.Rate, limits.MaxUploadsPerClient = config.Rate{}, 0
	chain := slices.Clone(route.Chain)
	for i := range chain {
		if quota := &chain[i].Quota; quota.Owner > 0 {
			quota.Owner = 1 << 50 // still counted, never reached
		}
	}
	trial.Routes = []config.Route{{
		Path: route.Path, Tus: "off", Limits: limits, Chain: chain, Validate: route.Validate, Key: route.Key,
	}}
	return trial
}

// withSizes returns the settings of isolate, changed as Advice would change them.
func withSizes(cfg config.Config, sizes Sizes) config.Config {
	cfg.ChunkSize, cfg.WindowSize = config.Size(sizes.Chunk), config.Size(sizes.Window)
	route := cfg.Routes[0]
	route.Chain = slices.Clone(route.Chain)
	for _, i := range votesAgainst(route.Chain, sizes.Chunk) {
		route.Chain[i].ChunkSize = 0
	}
	cfg.Routes = []config.Route{route}
	return cfg
}

// votesAgainst returns the steps whose own chunk_size would keep a top-level
// chunk_size from taking effect. A smaller vote always does. A larger one does
// unless the store is there to cast the top-level one.
func votesAgainst(chain []config.Step, chunk int) (steps []int) {
	storeVotes := slices.ContainsFunc(chain, func(s config.Step) bool { return s.Name == "store" })
	for i, s := range chain {
		if vote := int(s.ChunkSize); vote != 0 && (vote < chunk || vote > chunk && (s.Name == "store" || !storeVotes)) {
			steps = append(steps, i)
		}
	}
	return steps
}

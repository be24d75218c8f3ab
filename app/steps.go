package app

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/handlers/compress"
	"github.com/sluice-gateway/sluice/handlers/sniff"
	"github.com/sluice-gateway/sluice/handlers/uploadlog"
	"github.com/sluice-gateway/sluice/upload"
)

// step is one entry of a route's chain.
type step struct {
	name string
	// vote replaces the handler's own, unless it is 0.
	vote int
	make func(*job) upload.Handler
}

// builtins turn a step's settings into the maker of its handlers.
var builtins = map[string]func(config.Step) func(*job) upload.Handler{
	"quota": func(s config.Step) func(*job) upload.Handler {
		return func(j *job) upload.Handler {
			h := &handlers.Quota{File: int64(s.Quota.File), Request: int64(s.Quota.Request)}
			if s.Quota.Owner > 0 && j.lease != nil && !j.charged {
				h.Owner, j.charged = j.lease, true
			}
			return h
		}
	},
	"sniff": func(s config.Step) func(*job) upload.Handler {
		return func(*job) upload.Handler { return &sniff.Handler{Allow: s.Sniff.Allow, Deny: s.Sniff.Deny} }
	},
	"digest": func(s config.Step) func(*job) upload.Handler {
		wants := func(name string) bool { return slices.Contains(s.Digest.Algorithms, name) }
		crc32c, sha256, md5 := wants("crc32c"), wants("sha256"), wants("md5")
		return func(*job) upload.Handler { return &handlers.Digest{CRC32C: crc32c, SHA256: sha256, MD5: md5} }
	},
	"clamav": func(s config.Step) func(*job) upload.Handler {
		return func(*job) upload.Handler {
			return &handlers.ClamAV{Address: s.ClamAV.Address, Timeout: time.Duration(s.ClamAV.Timeout)}
		}
	},
	"compress": func(s config.Step) func(*job) upload.Handler {
		return func(*job) upload.Handler {
			return &compress.Handler{Format: compress.Format(s.Compress.Format), Level: s.Compress.Level}
		}
	},
	"progress": func(config.Step) func(*job) upload.Handler { return (*job).progressHandler },
	"log": func(config.Step) func(*job) upload.Handler {
		return func(j *job) upload.Handler {
			return &uploadlog.Handler{Logger: j.route.g.log.With().Str("id", j.RequestID).Logger()}
		}
	},
	"store": func(config.Step) func(*job) upload.Handler { return (*job).storeHandler },
	"discard": func(config.Step) func(*job) upload.Handler {
		return func(*job) upload.Handler { return handlers.Discard{} }
	},
}

// compileChain sets the route's steps and its plan.
func (r *route) compileChain(own map[string]HandlerFactory) error {
	r.plan = RoutePlan{Path: r.Path, Tus: r.Tus, Storage: r.Storage, Key: r.Key}
	var trial []upload.Handler
	for _, settings := range r.Chain {
		s, err := newStep(settings, own)
		if err != nil {
			return fmt.Errorf("%s: %w", cmp.Or(settings.Source, "chain"), err)
		}
		if owner := int64(settings.Quota.Owner); owner > 0 {
			r.ownerQuota = min(owner, cmp.Or(r.ownerQuota, owner))
		}
		r.steps, r.plan.Chain = append(r.steps, s), append(r.plan.Chain, s.name)
		trial = append(trial, s.handler(&job{route: r}))
	}
	size, voter, err := upload.NegotiateChunkSize(trial, r.g.chunkSize())
	if r.plan.ChunkSize = size; voter >= 0 {
		r.plan.ChunkSizeBy = r.steps[voter].name
	}
	return err
}

func newStep(settings config.Step, own map[string]HandlerFactory) (step, error) {
	s := step{name: settings.Name, vote: int(settings.ChunkSize)}
	builtin, factory := builtins[s.name], own[s.name]
	switch {
	case builtin != nil && factory != nil:
		return s, fmt.Errorf("the registered handler %q has the name of a built-in", s.name)
	case builtin != nil:
		s.make = builtin(settings)
	case factory != nil:
		newHandler, err := factory(settings.Options)
		if err != nil {
			return s, fmt.Errorf("%s: %w", s.name, err)
		}
		s.make = func(j *job) upload.Handler { return newHandler(j.Upload) }
	default:
		known := slices.AppendSeq(slices.Collect(maps.Keys(builtins)), maps.Keys(own))
		slices.Sort(known)
		return s, fmt.Errorf("there is no handler %q; the handlers are %s", s.name, strings.Join(known, ", "))
	}
	return s, nil
}

func (s step) handler(j *job) upload.Handler {
	h := s.make(j)
	if observe := j.route.g.observe; h != nil && (s.vote != 0 || observe != nil) {
		return &tuned{Handler: h, name: s.name, vote: s.vote, observe: observe}
	}
	return h
}

func (r *route) has(step string) bool { return slices.Contains(r.plan.Chain, step) }

package app

import (
	"context"
	_ "embed"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/edge"
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// exposedHeaders are those of our answers that a page on another origin may read.
const exposedHeaders = protocolHeaders + ", Retry-After, " + edge.RequestIDHeader +
	", Content-Disposition, Content-Range, Accept-Ranges, ETag, Repr-Digest"

//go:embed openapi.yaml
var openAPI []byte

// endpoints returns all that the gateway serves, in the order in which they are
// tried: its own paths, the routes with a plain path, and then those of the site.
func (g *Gateway) endpoints(s *setup, site []edge.Endpoint) []edge.Endpoint {
	all := append(s.servingEndpoints(),
		edge.Endpoint{Path: "/healthz", At: methods("GET HEAD"), Serve: fixed("text/plain", []byte("ok\n")), Quiet: true},
		edge.Endpoint{Path: "/readyz", At: methods("GET HEAD"), Serve: g.readiness(s), Quiet: true},
		edge.Endpoint{Path: "/openapi.yaml", At: methods("GET HEAD"), Serve: fixed("application/yaml", openAPI)})
	for i := range all {
		all[i].Own = true
	}
	for _, r := range s.routes {
		if r.isPlain() {
			all = append(all, s.uploadEndpoint(r))
		}
		if r.unfinished != nil {
			all = append(all, s.resumableEndpoints(r)...)
		}
	}
	return append(all, site...)
}

// isPlain reports whether the route keeps files, at one path.
func (r route) isPlain() bool { return !r.settings.Relays() && !r.settings.IsPattern() }

func methods(list string) []string { return strings.Fields(list) }

func fixed(contentType string, body []byte) func(*front.Request) error {
	return func(req *front.Request) error {
		req.Answer().Set("Content-Type", contentType)
		req.Send(200, body)
		return nil
	}
}

var errShuttingDown = upload.Errorf(503, "shutting_down", "the server is shutting down")

// readiness says whether the node should be sent uploads. It asks the stores at
// most once a second, since anyone can call for it. Redis is left out: all nodes
// would fail at once, and with them what works without it.
func (g *Gateway) readiness(s *setup) func(*front.Request) error {
	var mu sync.Mutex
	var asked time.Time
	var failure error
	return func(req *front.Request) error {
		if g.draining.Load() {
			return errShuttingDown
		}
		mu.Lock()
		defer mu.Unlock()
		if time.Since(asked) > time.Second {
			failure = s.probeStores()
			asked = time.Now()
		}
		if failure != nil {
			return &upload.Error{Status: 503, Code: "storage_unavailable", Detail: "the storage does not answer", Err: failure}
		}
		return fixed("text/plain", []byte("ready\n"))(req)
	}
}

func (s *setup) probeStores() error {
	ctx, cancel := context.WithTimeout(s.node.Context, 2*time.Second)
	defer cancel()
	for _, store := range s.node.Stores {
		if _, err := store.Stat(ctx, ".ready"); err != nil && !errors.Is(err, storage.ErrNotFound) {
			return err
		}
	}
	return nil
}

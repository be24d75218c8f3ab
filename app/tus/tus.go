// Package tus takes resumable uploads by the tus protocol, version 1.0.0, in a
// Fiber v2, Fiber v3 or fasthttp server.
//
// It has the extensions creation, creation-with-upload, creation-defer-length,
// termination, expiration, checksum and concatenation. A finished upload runs
// through a chain of upload.Handler, and a GET of its URL then gives the file.
//
// The server should stream request bodies (see fiberupload.Streaming). One that
// does not holds each PATCH in memory, within its body limit.
package tus

import (
	"cmp"
	"context"
	"errors"
	"log"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/app/internal/download"
	"github.com/sluice-gateway/sluice/app/internal/problem"
	"github.com/sluice-gateway/sluice/app/internal/resumable"
	"github.com/sluice-gateway/sluice/app/internal/stream"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
)

// The headers that a CORS middleware must allow and expose for a client on
// another origin, separated by commas.
const (
	RequestHeaders = resumable.RequestHeaders
	ExposedHeaders = resumable.ExposedHeaders
)

// Server takes resumable uploads. It is safe for concurrent use.
type Server struct {
	cfg    Config
	limits upload.Limits
	engine resumable.Server
	stop   context.CancelFunc
	done   chan struct{}
}

// New returns a Server, which removes expired uploads until it is closed.
func New(cfg Config) (*Server, error) {
	switch {
	case cfg.Storage == nil:
		return nil, errors.New("tus: Config.Storage is required")
	case cfg.MaxFileSize < 0 || cfg.ExpireAfter < 0 || cfg.IdleTimeout < 0:
		return nil, errors.New("tus: Config.MaxFileSize, ExpireAfter and IdleTimeout must not be negative")
	}
	if cfg.Locker == nil {
		cfg.Locker = coord.NewMemoryLocker()
	}
	if cfg.OnError == nil {
		cfg.OnError = func(err error) { log.Printf("tus: %q", err) }
	}
	s := &Server{cfg: cfg, limits: upload.Limits{MaxFileSize: cfg.MaxFileSize}, done: make(chan struct{})}
	s.engine = resumable.Server{
		Storage: cfg.Storage, Locker: cfg.Locker, Route: cfg.Route, Field: "file",
		ExpireAfter: cmp.Or(cfg.ExpireAfter, 24*time.Hour), ReadOnly: cfg.ReadOnly,
		Stream: stream.Options{IdleTimeout: cfg.IdleTimeout}, OnError: cfg.OnError,
	}
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	go func() {
		defer close(s.done)
		s.engine.KeepSwept(ctx)
	}()
	return s, nil
}

// Close stops the removal of expired uploads. It leaves the Storage open.
func (s *Server) Close() error {
	s.stop()
	<-s.done
	return nil
}

// Serve answers a request, errors included. Give it every method, on the path
// where uploads are created and on all below.
func (s *Server) Serve(c *fasthttp.RequestCtx) {
	defer stream.End(c)
	if err := s.serve(c); err != nil {
		if e := upload.AsError(err); e.Status >= 500 || e.Status == fasthttp.StatusLocked && e.Err != nil {
			s.cfg.OnError(err)
		}
		problem.Write(c, err)
	}
}

func (s *Server) serve(c *fasthttp.RequestCtx) (err error) {
	if answered, err := resumable.Negotiate(c, s.limits); answered || err != nil {
		return err
	}
	ctx, cfg := context.Background(), &s.cfg
	policy := resumable.Policy{
		Limits: s.limits,
		Check:  cfg.Rules.Precheck,
		Commit: func(form *upload.Form) error {
			if err := form.Validate(cfg.Rules); err != nil {
				return err
			}
			return form.Commit()
		},
		Handlers: func(store *handlers.Store) []upload.Handler {
			if cfg.Handlers == nil {
				return []upload.Handler{&handlers.Digest{}, store}
			}
			return cfg.Handlers(c, store)
		},
		UploadURL: func(id string) string {
			base := cfg.PublicURL
			if base == "" {
				base = "/" + strings.TrimLeft(string(c.URI().PathOriginal()), `/\`) // never another host's
			}
			return strings.TrimSuffix(base, "/") + "/" + id
		},
		Download: func(key string) error {
			r, info, err := cfg.Storage.Open(ctx, key)
			if err != nil {
				return err
			}
			return download.Options{IdleTimeout: cfg.IdleTimeout}.Serve(c, r, info)
		},
	}
	if cfg.OnComplete != nil {
		policy.Deliver = func(_ context.Context, form *upload.Form) error { return cfg.OnComplete(c, form) }
	}
	if cfg.Authorize != nil {
		if policy.Owner, err = cfg.Authorize(c); err != nil {
			return err
		}
		policy.Owner = strings.Clone(policy.Owner) // Fiber's strings do not outlive the request
	}
	return s.engine.Serve(ctx, c, &policy)
}

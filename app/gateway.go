// Package app is the Sluice gateway as a library. The sluice command is a thin
// shell around New and Run; a program that embeds the gateway can also register
// its own handlers, for use in the routes' chains.
package app

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/sluice-gateway/sluice/app/internal/admin"
	"github.com/sluice-gateway/sluice/app/internal/certs"
	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/app/internal/coord/rediscoord"
	"github.com/sluice-gateway/sluice/app/internal/cors"
	"github.com/sluice-gateway/sluice/app/internal/logging"
	"github.com/sluice-gateway/sluice/app/internal/progress"
	"github.com/sluice-gateway/sluice/app/internal/proxy"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage/s3store"
)

// Options is what an embedding program can add to the settings.
type Options struct {
	// Handlers are the program's own steps, by the name that a chain uses.
	Handlers map[string]HandlerFactory
	// Logger takes the gateway's log. Default: standard error, as Config.Log says.
	Logger *zerolog.Logger
	// Observe is told how long each call to a chain's step took. It is called
	// from many requests at once. Default: nothing is timed.
	Observe func(step string, spent time.Duration)
}

// HandlerFactory is called at start for each use of a step, with the options
// that the config gives it. It returns the function that makes the step's
// handler for one request. That function is also called once at start, with an
// empty Upload, to learn the handler's vote on the chunk size.
type HandlerFactory func(options map[string]string) (func(Upload) upload.Handler, error)

// Upload describes the request that a handler is made for.
type Upload struct {
	// Route is the route's path.
	Route string
	// Owner is empty on a route without authentication.
	Owner string
	// RequestID names the request in the log.
	RequestID string
}

// Gateway takes uploads. It serves once: Run and Serve close it when they return.
type Gateway struct {
	cfg     config.Config
	log     zerolog.Logger
	observe func(string, time.Duration)

	routes   []*route
	stores   []*store
	budget   *s3store.Budget // shared by the stores in buckets
	shared   coord.Backend
	progress *progress.Hub
	proxies  proxy.Trusted
	cors     *cors.Policy    // nil if off
	certs    *certs.Reloader // nil if off
	metrics  *admin.Metrics  // nil if off

	// ctx outlives the grace period of a shutdown; stop ends it.
	ctx        context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
	closeOnce  sync.Once

	uploads  atomic.Int64
	requests atomic.Int64
	draining atomic.Bool
}

// New checks the settings, and opens the stores. A Gateway that is not served
// must be closed.
func New(cfg config.Config, opts Options) (*Gateway, error) {
	cfg, err := cfg.Resolve()
	if err != nil {
		return nil, err
	}
	g := &Gateway{cfg: cfg, observe: opts.Observe}
	g.ctx, g.stop = context.WithCancel(context.Background())
	if opts.Logger != nil {
		g.log = *opts.Logger
	} else {
		g.log = logging.New(cfg.Log, os.Stderr)
	}
	if err = g.prepare(opts); err == nil {
		err = g.open()
	}
	if err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

// prepare builds all that needs no store and no network, and so is all that Check does.
func (g *Gateway) prepare(opts Options) (err error) {
	if g.proxies, err = proxy.Parse(g.cfg.TrustedProxies); err != nil {
		return fmt.Errorf("trusted_proxies: %w", err)
	}
	if len(g.cfg.CORS.Origins) > 0 {
		g.cors = cors.New(g.cfg.CORS, exposedHeaders)
	}
	if tls := g.cfg.TLS; tls.CertFile != "" {
		if g.certs, err = certs.Load(tls.CertFile, tls.KeyFile, g.warn("the new certificate cannot be used; keeping the old one")); err != nil {
			return fmt.Errorf("tls.cert_file and tls.key_file: %w", err)
		}
	}
	for _, settings := range g.cfg.Routes {
		r, err := g.newRoute(settings, opts.Handlers)
		if err != nil {
			return fmt.Errorf("route %s: %w", settings.Path, err)
		}
		g.routes = append(g.routes, r)
	}
	return nil
}

// open connects the routes to their stores and to the other nodes.
func (g *Gateway) open() (err error) {
	if g.cfg.Redis == "" {
		g.shared = coord.NewMemory()
	} else if g.shared, err = rediscoord.Open(string(g.cfg.Redis)); err != nil {
		return err
	}
	g.progress = progress.New(g.shared)
	if g.cfg.AdminListen != "" {
		g.metrics = admin.NewMetrics(g.uploads.Load)
	}
	for _, r := range g.routes {
		if err := r.open(); err != nil {
			return fmt.Errorf("route %s: %w", r.Path, err)
		}
	}
	return g.countQuotas()
}

// Close releases the stores and connections. It may be called more than once.
func (g *Gateway) Close() (err error) {
	g.closeOnce.Do(func() {
		g.stop()
		g.background.Wait()
		for _, r := range g.routes {
			r.close()
		}
		if g.progress != nil {
			g.progress.Close()
			err = g.shared.Close()
		}
		for _, s := range g.stores {
			err = errors.Join(err, s.Close())
		}
	})
	return err
}

// warn returns a function that logs an error, if there is one, under message.
func (g *Gateway) warn(message string) func(error) {
	return func(err error) {
		if err != nil && !errors.Is(err, context.Canceled) {
			g.log.Warn().Err(err).Msg(message)
		}
	}
}

package app

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/admin"
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/front/fast/fiberserver"
	"github.com/sluice-gateway/sluice/app/internal/front/std"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload"
)

// Run is Serve on the configured address.
func (g *Gateway) Run(ctx context.Context) error {
	ln, err := net.Listen("tcp", g.current.Load().cfg.Listen)
	if err != nil {
		return errors.Join(fmt.Errorf("%w; choose another address with --listen", err), g.Close())
	}
	return g.Serve(ctx, ln)
}

// Serve takes requests on ln until ctx ends. It then gives running requests the
// grace period, drops those that remain, and closes ln and the Gateway.
func (g *Gateway) Serve(ctx context.Context, ln net.Listener) (err error) {
	defer func() {
		_ = ln.Close() // the server has, unless it never ran
		err = errors.Join(err, g.Close())
	}()
	g.mu.Lock()
	g.addr = ln.Addr()
	cfg := g.current.Load().cfg
	g.mu.Unlock()
	if err := checkOpenDoor(cfg, ln.Addr()); err != nil {
		return err
	}
	if err := g.startListeners(); err != nil {
		return err
	}
	newServer, scheme := fiberserver.New, "http://"
	if cfg.HTTP2 {
		newServer = std.NewServer
	}
	server := newServer(front.ServerConfig{
		Handler: g.handle, IdleTimeout: time.Duration(cfg.IdleTimeout), Log: func(message string) { g.log.Debug().Msg(message) },
		ReadPastLimit: len(cfg.CORS.Origins) > 1, // to learn which of them asks
	})
	var secure *tls.Config
	public := front.Patient(ln, g.warn("a connection could not be accepted"))
	if g.certs != nil {
		scheme, secure = "https://", g.certs.Config()
		public = front.ReadAhead(public, cmp.Or(int(cfg.WindowSize), upload.DefaultWindowSize))
	}
	served := make(chan error, 1)
	go func() { served <- server.Serve(public, secure) }()
	line := g.log.Info().Str("url", scheme+ln.Addr().String())
	if cfg.Upstream != "" {
		line.Str("upstream", cfg.Upstream)
	} else {
		line.Str("storage", cmp.Or(g.current.Load().node.Stores[0].Location, "the program's own"))
	}
	line.Msg("listening")

	select {
	case err = <-served:
	case <-ctx.Done():
		g.draining.Store(true)
		_ = ln.Close() // ends server.Serve, even one that has not begun yet
		err = <-served
	}
	g.shutdown(server)
	return err
}

// handle is the gateway as a front.Handler.
func (g *Gateway) handle(x front.Exchange, refusal error) {
	g.requests.Add(1)
	defer g.requests.Add(-1)
	g.current.Load().edge.Handle(x, refusal)
}

// ServeHTTP answers a request in the program's own server, which then decides on
// the address, TLS and shutdown. Give it every method and path, behind
// http.StripPrefix if it is not mounted at the root.
func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	g.warn("a listener could not be opened")(g.startListeners())
	std.HandleWithin(w, r, func(x front.Exchange, refusal error) {
		local, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
		if g.ctx.Err() != nil {
			refusal = errShuttingDown
		} else if err := checkOpenDoor(g.current.Load().cfg, local); err != nil {
			refusal = &upload.Error{Status: 500, Code: "internal_error", Err: err,
				Detail: "the gateway has a route without authentication, and serves only loopback (allow_anonymous)"}
		}
		g.handle(x, refusal)
	})
}

// checkOpenDoor holds an address that the program picked to the rule for Config.Listen.
func checkOpenDoor(cfg config.Config, addr net.Addr) error {
	tcp, ok := addr.(*net.TCPAddr)
	if !ok || tcp.IP.IsLoopback() || cfg.AllowAnonymous ||
		!slices.ContainsFunc(cfg.Routes, func(r config.Route) bool { return !r.Auth.Enabled() && !r.Relays() }) {
		return nil
	}
	cfg.Listen = tcp.String()
	_, err := cfg.Resolve()
	return err
}

// startListeners opens those beside the public one, unless that has been done.
func (g *Gateway) startListeners() (err error) {
	g.listenersOnce.Do(func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.metrics != nil {
			var stop func()
			if stop, err = admin.Start(g.current.Load().cfg.AdminListen, g.metrics); err != nil {
				err = fmt.Errorf("admin_listen: %w", err)
				return
			}
			g.closers = append(g.closers, stop)
		}
	})
	return err
}

func (g *Gateway) shutdown(server front.Server) {
	g.log.Info().Int64("uploads", g.uploads.Load()).Msg("shutting down")
	ctx, cancel := context.WithTimeout(context.Background(), time.Duration(g.current.Load().cfg.ShutdownGrace))
	defer cancel()
	if err := server.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
		return
	}
	g.log.Warn().Int64("uploads", g.uploads.Load()).Msg("the grace period is over (shutdown_grace); dropping the remaining requests")
	server.Drop()
	// The requests now fail and clean up after themselves. Only those that wait
	// for something else need their context cancelled.
	if !g.awaitRequests(time.Second) {
		g.stop()
		g.awaitRequests(10 * time.Second)
	}
}

func (g *Gateway) awaitRequests(most time.Duration) bool {
	for deadline := time.Now().Add(most); g.requests.Load() > 0; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

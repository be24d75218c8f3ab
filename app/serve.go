package app

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/gofiber/fiber/v2"
	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/admin"
	"github.com/sluice-gateway/sluice/app/internal/listener"
	"github.com/sluice-gateway/sluice/app/internal/stream"
	"github.com/sluice-gateway/sluice/upload"
)

// Run is Serve on the configured address.
func (g *Gateway) Run(ctx context.Context) error {
	ln, err := net.Listen("tcp", g.cfg.Listen)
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
	if err := g.checkOpenDoor(ln.Addr()); err != nil {
		return err
	}
	if g.metrics != nil {
		stop, err := admin.Start(g.cfg.AdminListen, g.metrics)
		if err != nil {
			return fmt.Errorf("admin_listen: %w", err)
		}
		defer stop()
	}
	url := "http://" + ln.Addr().String()
	ln = listener.Patient(ln, g.warn("a connection could not be accepted"))
	if g.certs != nil {
		url, ln = "https://"+ln.Addr().String(), tls.NewListener(ln, g.certs.Config())
	}

	app := g.router()
	app.Handler() // builds the routing tree
	server, conns := app.Server(), new(listener.Conns)
	server.ConnState, server.Handler = conns.Track, g.knownMethods(server.Handler)
	g.startUpkeep()
	served := make(chan error, 1)
	go func() { served <- server.Serve(ln) }()
	g.log.Info().Str("url", url).Str("storage", g.stores[0].location).Msg("listening")

	select {
	case err = <-served:
	case <-ctx.Done():
		g.draining.Store(true)
		_ = ln.Close() // ends server.Serve, even one that has not begun yet
		err = <-served
	}
	g.shutdown(server, conns)
	return err
}

// knownMethods refuses what Fiber would answer by itself, in plain text and
// before any middleware.
func (g *Gateway) knownMethods(next fasthttp.RequestHandler) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		for _, method := range fiber.DefaultMethods {
			if string(ctx.Method()) == method {
				next(ctx)
				return
			}
		}
		defer stream.End(ctx)
		g.exchange(ctx).end(upload.Errorf(400, "bad_request", "the method is not one that the gateway knows"))
	}
}

// checkOpenDoor holds a listener that was handed in to the rule for Config.Listen.
func (g *Gateway) checkOpenDoor(addr net.Addr) error {
	tcp, ok := addr.(*net.TCPAddr)
	if !ok || tcp.IP.IsLoopback() {
		return nil
	}
	cfg := g.cfg
	cfg.Listen = tcp.String()
	_, err := cfg.Resolve()
	return err
}

func (g *Gateway) shutdown(server *fasthttp.Server, conns *listener.Conns) {
	g.log.Info().Int64("uploads", g.uploads.Load()).Msg("shutting down")
	ctx, cancel := context.WithTimeout(context.Background(), time.Duration(g.cfg.ShutdownGrace))
	defer cancel()
	if err := server.ShutdownWithContext(ctx); !errors.Is(err, context.DeadlineExceeded) {
		return
	}
	g.log.Warn().Int64("uploads", g.uploads.Load()).Msg("the grace period is over (shutdown_grace); dropping the remaining requests")
	conns.CloseAll()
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

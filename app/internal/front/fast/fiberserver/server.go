// Package fiberserver is the gateway's default server. It stands apart so that
// the middleware for Fiber v3 links no Fiber v2.
package fiberserver

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"

	"github.com/gofiber/fiber/v2"
	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/front/fast"
	"github.com/sluice-gateway/sluice/app/internal/front/fast/stream"
	"github.com/sluice-gateway/sluice/upload"
)

// server speaks HTTP/1.1. It wraps no connection, so sendfile stays available.
type server struct {
	front.ServerConfig
	http  *fasthttp.Server
	conns sync.Map
}

// New returns a server that gives every request to cfg.Handler.
func New(cfg front.ServerConfig) front.Server {
	s, buffer := &server{ServerConfig: cfg}, front.MaxHeaderSize
	if cfg.ReadPastLimit {
		buffer *= 2 // fasthttp shows no header of a request that overflows it
	}
	app := fiber.New(fiber.Config{
		StreamRequestBody: true, DisablePreParseMultipartForm: true, DisableDefaultContentType: true,
		ReadBufferSize: buffer, ReadTimeout: cfg.IdleTimeout, WriteTimeout: cfg.IdleTimeout, IdleTimeout: cfg.IdleTimeout,
	})
	app.Use(func(c *fiber.Ctx) error { s.handle(c.Context()); return nil })
	route, h := app.Handler(), app.Server()
	h.Handler = func(ctx *fasthttp.RequestCtx) {
		switch {
		case stream.Resume(ctx, nil):
		case slices.Contains(fiber.DefaultMethods, fast.Exchange(ctx).Method()):
			route(ctx)
		default: // Fiber would answer by itself, in plain text
			s.handle(ctx)
		}
	}
	h.ErrorHandler = func(ctx *fasthttp.RequestCtx, err error) {
		if !stream.Resume(ctx, err) {
			s.Handler(fast.Exchange(ctx), explain(ctx, err))
		}
	}
	h.ExpectHandler, h.HeaderReceived, h.ConnState = stream.RunAhead(s.handle), stream.NoPrefetch, s.track
	h.Logger, h.SecureErrorLogMessage, h.CloseOnShutdown = s, true, true
	s.http = h
	return s
}

func (s *server) handle(ctx *fasthttp.RequestCtx) {
	defer stream.End(ctx)
	h := &ctx.Request.Header
	s.Handler(fast.Exchange(ctx), front.CheckHeaderSize(len(h.RequestURI())+len(h.RawHeaders())))
}

// explain gives fasthttp's own errors a code and a detail. Their text is dropped,
// since it can quote the request, credentials and all.
func explain(ctx *fasthttp.RequestCtx, err error) error {
	var slow interface{ Timeout() bool }
	switch state := ctx.TLSConnectionState(); {
	case errors.As(err, new(*fasthttp.ErrSmallBuffer)):
		return front.CheckHeaderSize(front.MaxHeaderSize + 1)
	case errors.As(err, &slow) && slow.Timeout():
		return upload.Errorf(408, "request_timeout", "the client was silent for too long (idle_timeout)")
	case state != nil && !state.HandshakeComplete:
		return upload.Errorf(400, "bad_request", "the TLS handshake failed; the client may have spoken plain HTTP, or distrust the certificate")
	}
	return upload.Errorf(400, "bad_request", "the request is not valid HTTP/1.1, or broke off before its body")
}

// Printf implements fasthttp.Logger.
func (s *server) Printf(format string, args ...any) {
	args = slices.Clone(args)
	for i, arg := range args {
		if err, ok := arg.(error); ok {
			args[i] = front.Unquoted(err)
		}
	}
	s.Log(fmt.Sprintf(format, args...))
}

func (s *server) Serve(ln net.Listener, secure *tls.Config) error {
	if secure != nil {
		ln = tls.NewListener(ln, secure)
	}
	return s.http.Serve(ln)
}

func (s *server) Shutdown(ctx context.Context) error { return s.http.ShutdownWithContext(ctx) }

func (s *server) track(conn net.Conn, state fasthttp.ConnState) {
	switch state {
	case fasthttp.StateNew:
		s.conns.Store(conn, nil)
	case fasthttp.StateClosed, fasthttp.StateHijacked:
		s.conns.Delete(conn)
	default:
	}
}

func (s *server) Drop() {
	for conn := range s.conns.Range {
		// Closing a TLS connection writes to it, and can wait for its peer.
		conn := conn.(net.Conn)
		if secure, ok := conn.(*tls.Conn); ok {
			conn = secure.NetConn()
		}
		_ = conn.Close()
	}
}

package app

import (
	_ "embed"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"github.com/gofiber/fiber/v2"
	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/fiberupload"
	"github.com/sluice-gateway/sluice/app/internal/logging"
	"github.com/sluice-gateway/sluice/app/internal/page"
	"github.com/sluice-gateway/sluice/app/internal/resumable"
	"github.com/sluice-gateway/sluice/app/internal/stream"
	"github.com/sluice-gateway/sluice/upload"
)

// The gateway's own paths.
const (
	filesPath    = "/files"
	progressPath = "/progress"
	healthPath   = "/healthz"
	readyPath    = "/readyz"
	openAPIPath  = "/openapi.yaml"
)

// maxRequestHeader bounds a request's headers, cookies and tokens included.
const maxRequestHeader = 16 << 10

// exposedHeaders are those of our answers that a page on another origin may read.
var exposedHeaders = []string{
	resumable.ExposedHeaders, "Retry-After", requestIDHeader, "Content-Disposition", "Content-Range", "Accept-Ranges", "ETag",
}

//go:embed openapi.yaml
var openAPI []byte

// router returns the Fiber app with every route.
func (g *Gateway) router() *fiber.App {
	idle := time.Duration(g.cfg.IdleTimeout)
	app := fiber.New(fiberupload.Streaming(fiber.Config{
		CaseSensitive: true, DisableStartupMessage: true, DisableDefaultContentType: true,
		ReadBufferSize: maxRequestHeader,
		// These bound the headers and a short answer; bodies slide their own deadlines.
		ReadTimeout: idle, WriteTimeout: idle, IdleTimeout: idle,
		ErrorHandler: func(c *fiber.Ctx, err error) error {
			g.exchange(c.Context()).end(explain(c, err))
			return nil
		},
	}))
	server := app.Server()
	server.ExpectHandler, server.HeaderReceived = stream.Expect(g.expect), stream.NoPrefetch
	server.Logger, server.SecureErrorLogMessage, server.CloseOnShutdown = logging.Printer{Logger: g.log}, true, true

	app.Use(g.edge)
	for _, r := range g.routes {
		app.Post(r.Path, fiberupload.New(r.middleware()), r.receive)
		app.Put(r.Path+"/*", fiberupload.NewRaw(r.middleware()), r.receive)
		if r.tus != nil {
			tus, one := g.handle(r.tusPath(), r.serveTus), r.tusPath()+"/:id"
			app.Post(r.tusPath(), tus).Options(r.tusPath(), tus)
			app.Get(one, tus).Patch(one, tus).Delete(one, tus).Options(one, tus).Post(one, tus) // POST for a method override
		}
	}
	files := g.handle(filesPath, g.serveFile)
	app.Get(filesPath+"/*", files).Delete(filesPath+"/*", files)
	if g.cfg.Progress || slices.ContainsFunc(g.routes, func(r *route) bool { return r.has("progress") }) {
		app.Add(fiber.MethodGet, progressPath+"/:id?", g.handle(progressPath, g.serveProgress))
	}
	app.Get(healthPath, g.handle(healthPath, func(x *exchange) error { return x.send("text/plain", []byte("ok\n")) }))
	app.Get(readyPath, g.handle(readyPath, g.serveReady))
	app.Get(openAPIPath, g.handle(openAPIPath, func(x *exchange) error { return x.send("application/yaml", openAPI) }))
	if g.cfg.Page {
		serve := page.Handler(g.routes[0].pageConfig())
		app.Get("/", g.handle("/", func(x *exchange) error { serve(x.ctx); return nil }))
	}
	return app
}

// handle adapts one of our handlers to Fiber, under its name in the metrics.
func (g *Gateway) handle(name string, serve func(*exchange) error) fiber.Handler {
	return func(c *fiber.Ctx) error {
		x := g.exchange(c.Context())
		x.route = name
		return serve(x)
	}
}

// edge is around every request: it answers errors and panics, logs, and settles
// a body that was not read.
func (g *Gateway) edge(c *fiber.Ctx) error {
	x := g.exchange(c.Context())
	defer stream.End(x.ctx)
	x.end(recovered(func() error {
		if g.cors != nil && g.cors.Preflight(x.ctx) {
			return nil
		}
		c.SetUserContext(g.ctx)
		return explain(c, c.Next())
	}))
	return nil
}

// expect admits an upload, or refuses it, before the client sends its body.
func (g *Gateway) expect(ctx *fasthttp.RequestCtx) bool {
	x, path := g.exchange(ctx), string(ctx.URI().PathOriginal())
	for _, r := range g.routes {
		if !ctx.IsPut() && r.takesTus(path) {
			err := recovered(func() error { return r.expectTus(x) })
			if err != nil {
				x.end(err)
			}
			return err == nil
		}
		if name, below := r.rawName(path); below && (ctx.IsPut() || ctx.IsPost() && name == "") {
			if err := recovered(func() error { _, err := r.admit(x); return err }); err != nil {
				x.end(err)
				return false
			}
		}
	}
	return true
}

// recovered turns a panic into an error, so that it costs one request only.
func recovered(f func() error) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
	}()
	return f()
}

// explain gives Fiber's own errors a code and a detail. Their text is dropped,
// since it can quote the request, credentials and all.
func explain(c *fiber.Ctx, err error) error {
	e, ok := errors.AsType[*fiber.Error](err)
	if _, ours := errors.AsType[*upload.Error](err); !ok || ours {
		return err
	}
	switch e.Code {
	case fiber.StatusNotFound:
		return upload.Errorf(e.Code, "not_found", "there is nothing at this path")
	case fiber.StatusMethodNotAllowed:
		return upload.Errorf(e.Code, "method_not_allowed", "this path takes only %s", c.GetRespHeader(fiber.HeaderAllow))
	case fiber.StatusRequestTimeout:
		return upload.Errorf(e.Code, "request_timeout", "the client was silent for too long (idle_timeout)")
	case fiber.StatusRequestHeaderFieldsTooLarge:
		return upload.Errorf(e.Code, "headers_too_large", "the request's headers are larger than the limit of %d bytes", maxRequestHeader)
	}
	if state := c.Context().TLSConnectionState(); state != nil && !state.HandshakeComplete {
		return upload.Errorf(fiber.StatusBadRequest, "bad_request", "the TLS handshake failed; the client may have spoken plain HTTP, or distrust the certificate")
	}
	return upload.Errorf(fiber.StatusBadRequest, "bad_request", "the request is not valid HTTP/1.1, or broke off before its body")
}

func (x *exchange) send(contentType string, body []byte) error {
	x.ctx.SetContentType(contentType)
	x.ctx.Response.SetBodyRaw(body)
	return nil
}

// serveReady says whether the node should be sent uploads. Redis is left out:
// all nodes would fail at once, and with them what works without it.
func (g *Gateway) serveReady(x *exchange) error {
	if g.draining.Load() {
		return upload.Errorf(503, "shutting_down", "the server is shutting down")
	}
	for _, s := range g.stores {
		if err := s.probe(g.ctx); err != nil {
			return &upload.Error{Status: 503, Code: "storage_unavailable", Detail: "the storage does not answer", Err: err}
		}
	}
	return x.send("text/plain", []byte("ready\n"))
}

func (r *route) pageConfig() page.Config {
	cfg := page.Config{UploadURL: r.Path[1:], NeedsAuth: r.Auth.Enabled(), MaxFileSize: r.limits.MaxFileSize}
	if r.Tus != "off" {
		cfg.TusURL = r.Tus[1:]
	}
	return cfg
}

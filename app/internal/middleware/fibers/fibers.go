// Package fibers is the upload middleware for any version of Fiber. Packages
// fiberupload and fiber3upload document its behaviour.
package fibers

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/front/fast/stream"
	"github.com/sluice-gateway/sluice/app/internal/middleware"
)

// Framework is what the middleware needs of a Fiber whose context is C.
type Framework[C any] interface {
	Next(C) error
	RequestCtx(C) *fasthttp.RequestCtx
	Context(C) context.Context
	Server(C) *fasthttp.Server
	// Routes returns the routes of the request's app that hold the middleware.
	Routes(C) []Route
	// Matches reports whether the request's path fits a route's pattern.
	Matches(c C, pattern string) bool
	// Status returns the code of the *fiber.Error in err's chain, or 0.
	Status(err error) int
	// NewError returns a *fiber.Error.
	NewError(status int) error
	// Fail returns err if the app's error handler is Core.HandleError, and
	// otherwise hands it to that.
	Fail(c C, err error) error
	// DefaultErrorHandler is Fiber's.
	DefaultErrorHandler(c C, err error) error
	// Log reports a failure that no error handler of the host will see.
	Log(err error)
}

// Core is the middleware for one version of Fiber.
type Core[C any] struct {
	Fiber Framework[C]

	pool    sync.Pool
	anyRaw  atomic.Bool // the program has called NewRaw
	pending atomic.Pointer[Hook]
}

// Mount is one use of the middleware in an app.
type Mount[C any] struct {
	core   *Core[C]
	config middleware.Config[C]
	raw    bool
}

// Mount returns a use of the middleware. With raw, the body is one file.
func (core *Core[C]) Mount(config middleware.Config[C], raw bool) Mount[C] {
	if raw {
		core.anyRaw.Store(true)
	}
	if core.pending.Swap(nil) != nil {
		core.Fiber.Log(errHookLost)
	}
	return Mount[C]{core, config, raw}
}

// Serve is the middleware's handler.
func (m *Mount[C]) Serve(c C) error {
	fiber := m.core.Fiber
	if m.config.Next != nil && m.config.Next(c) {
		if r := m.core.known(c); r != nil {
			r.guard.skipped = true
		}
		return fiber.Next(c)
	}
	r := m.core.Request(c)
	outermost, err := r.Mount(c, &m.config, m.raw)
	if err != nil {
		return fiber.Fail(c, err)
	} else if !outermost {
		return fiber.Next(c)
	}
	defer r.Finish(r.end)
	return r.proceed(c, r.admit())
}

// Watch is the first handler of an app made with Streaming. It keeps BodyLimit
// in force until a Mount takes the request over, if one does.
func (core *Core[C]) Watch(c C) error {
	ctx := core.Fiber.RequestCtx(c)
	length := int64(ctx.Request.Header.ContentLength())
	if !streams(ctx) || (length >= 0 && length <= min(smallBody, bodyLimit(core.Fiber.Server(c)))) || core.known(c) != nil {
		return core.Fiber.Next(c)
	}
	r := core.Request(c)
	defer func() {
		if !ctx.Response.IsBodyStream() { // which may yet read the request's
			stream.End(ctx)
		}
	}()
	return r.proceed(c, r.watch())
}

// proceed runs the rest of the app, unless the body is refused.
func (r *Request[C]) proceed(c C, err error) error {
	if err == nil {
		err = r.verdict(r.core.Fiber.Next(c))
	} else {
		allowOrigin(r.ctx, r.server())
	}
	if err != nil && r.core.ours(c, err) {
		return r.core.Fiber.Fail(c, err)
	}
	return err
}

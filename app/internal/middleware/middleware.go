// Package middleware is the upload middleware for any version of Fiber.
// Packages fiberupload and fiber3upload document its behaviour.
package middleware

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/upload"
)

// Config has the fields of the public packages' Config, which converts to it.
type Config[C any] struct {
	Next         func(C) bool
	Handlers     func(C) []upload.Handler
	Limits       upload.Limits
	IdleTimeout  time.Duration
	MinRate      int64
	ChunkSize    int
	WindowSize   int
	DeferCommit  bool
	PoisonChunks bool
	Encoding     string
}

// overlay replaces the settings that inner gives.
func (c *Config[C]) overlay(inner *Config[C]) {
	if inner.Handlers != nil {
		c.Handlers = inner.Handlers
	}
	c.Limits = overlayLimits(c.Limits, inner.Limits)
	c.IdleTimeout = cmp.Or(inner.IdleTimeout, c.IdleTimeout)
	c.MinRate = cmp.Or(inner.MinRate, c.MinRate)
	c.ChunkSize = cmp.Or(inner.ChunkSize, c.ChunkSize)
	c.WindowSize = cmp.Or(inner.WindowSize, c.WindowSize)
	c.DeferCommit = c.DeferCommit || inner.DeferCommit
	c.PoisonChunks = c.PoisonChunks || inner.PoisonChunks
	c.Encoding = cmp.Or(inner.Encoding, c.Encoding)
}

func overlayLimits(outer, inner upload.Limits) upload.Limits {
	return upload.Limits{
		MaxRequestSize:    cmp.Or(inner.MaxRequestSize, outer.MaxRequestSize),
		MaxFileSize:       cmp.Or(inner.MaxFileSize, outer.MaxFileSize),
		MaxFiles:          cmp.Or(inner.MaxFiles, outer.MaxFiles),
		MaxFields:         cmp.Or(inner.MaxFields, outer.MaxFields),
		MaxFieldsSize:     cmp.Or(inner.MaxFieldsSize, outer.MaxFieldsSize),
		MaxPartHeaderSize: cmp.Or(inner.MaxPartHeaderSize, outer.MaxPartHeaderSize),
	}
}

// Framework is what the middleware needs of a Fiber whose context is C.
type Framework[C any] interface {
	Next(C) error
	RequestCtx(C) *fasthttp.RequestCtx
	Context(C) context.Context
	Server(C) *fasthttp.Server
	// UploadRoute reports whether the request matches a route that has the
	// middleware among its own handlers.
	UploadRoute(C) bool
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
	pool  sync.Pool
}

// Mount is one use of the middleware in an app.
type Mount[C any] struct {
	Core   *Core[C]
	Config Config[C]
	// Raw makes the body one file instead of a form.
	Raw bool
}

// Serve is the middleware's handler. The outermost Serve of a request admits
// its body and ends it; those further in only change its settings.
func (m *Mount[C]) Serve(c C) error {
	fiber := m.Core.Fiber
	if m.Config.Next != nil && m.Config.Next(c) {
		return fiber.Next(c)
	}
	r := m.Core.Request(c)
	if r.stage() != unparsed && (m.Config.Handlers != nil || m.Config.Limits != upload.Limits{} || m.Raw != r.raw) {
		return fiber.Fail(c, ErrParsed)
	}
	r.config.overlay(&m.Config)
	r.c, r.raw = c, m.Raw
	if r.mounted {
		return fiber.Next(c)
	}

	r.mounted = true
	defer r.finish()
	err := r.admit()
	if err == nil {
		err = r.verdict(fiber.Next(c))
	}
	if err != nil && m.Core.ours(c, err) {
		return fiber.Fail(c, err)
	}
	return err
}

package fibers

import (
	"cmp"
	"context"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/front/fast"
	"github.com/sluice-gateway/sluice/app/internal/front/fast/stream"
	"github.com/sluice-gateway/sluice/app/internal/middleware"
	"github.com/sluice-gateway/sluice/upload"
)

// Request is an Upload, and its middleware.Source. It is a user value of the
// request, and goes back to its pool when fasthttp closes those.
type Request[C any] struct {
	middleware.Upload[C]
	core     *Core[C]
	ctx      *fasthttp.RequestCtx
	body     *stream.Body
	guard    guard[C]
	admitted bool
}

type requestKey struct{}

// known returns the state of c's request, or nil if it has none yet.
func (core *Core[C]) known(c C) *Request[C] {
	r, _ := core.Fiber.RequestCtx(c).UserValue(requestKey{}).(*Request[C])
	return r
}

// Request returns the state of c's request, which it creates on first use.
func (core *Core[C]) Request(c C) *Request[C] {
	if r := core.known(c); r != nil {
		return r
	}
	r, ok := core.pool.Get().(*Request[C])
	if !ok {
		r = &Request[C]{core: core}
		r.Init(source[C]{r}, core.Fiber.Log)
	}
	r.C, r.ctx, r.guard.r = c, core.Fiber.RequestCtx(c), r
	r.ctx.SetUserValue(requestKey{}, r)
	return r
}

// Form parses the request on first use.
func (r *Request[C]) Form() (*upload.Form, error) {
	first := r.Unparsed()
	form, err := r.Upload.Form()
	if first && !r.Unparsed() && r.Busy() == nil {
		r.guard.rewind()
	}
	return form, err
}

// Field returns a field's value. A failure to read it is also the request's.
func (r *Request[C]) Field(name string) (string, error) {
	value, err := r.Upload.Field(name)
	if r.Unparsed() {
		r.guard.reclaim()
		r.guard.refusal = cmp.Or(r.guard.refusal, err)
	}
	return value, err
}

func (r *Request[C]) server() *fasthttp.Server { return r.core.Fiber.Server(r.C) }

func (r *Request[C]) end(drop bool) {
	if drop {
		r.ctx.SetConnectionClose()
	}
	stream.End(r.ctx)
}

// Close is called by fasthttp once the response is sent.
func (r *Request[C]) Close() error {
	if r.Reset() {
		r.ctx, r.body, r.guard, r.admitted = nil, nil, guard[C]{}, false
		r.core.pool.Put(r)
	}
	return nil
}

// source is a Request as a middleware.Source.
type source[C any] struct{ *Request[C] }

func (s source[C]) Context() context.Context { return s.core.Fiber.Context(s.C) }
func (s source[C]) Path() string             { return string(s.ctx.URI().PathOriginal()) }

func (s source[C]) Length() int64 { return fast.Exchange(s.ctx).Length() }
func (s source[C]) HTTP10() bool  { return !s.ctx.Request.Header.IsHTTP11() }

func (s source[C]) List(name string) string {
	switch t := s.trailer(); {
	case name == fasthttp.HeaderContentType:
		return string(s.ctx.Request.Header.ContentType())
	case name == fasthttp.HeaderTrailer && t != nil:
		return t.announced
	case !s.server().DisableHeaderNamesNormalizing:
		return fast.Exchange(s.ctx).List(name)
	}
	return strings.Join(fast.Exchange(s.ctx).Headers().Values(name), ", ")
}

func (s source[C]) Trailer(name string) string {
	if t := s.trailer(); t != nil {
		return t.fields.Get(name)
	}
	return fast.Exchange(s.ctx).Trailer(name)
}

func (s source[C]) trailer() *trailerKeeper {
	if s.ctx.Request.Header.ContentLength() != front.Chunked {
		return nil
	}
	t, _ := s.ctx.UserValue(trailerKey{}).(*trailerKeeper)
	return t
}

func (s source[C]) Ready() error {
	if err := s.admit(); err != nil {
		return err
	}
	if !s.server().DisablePreParseMultipartForm && len(s.ctx.Request.Header.MultipartFormBoundary()) > 0 {
		return errNotStreaming
	}
	return s.guard.refusal
}

func (s source[C]) Body(pace front.Pace) *front.Body {
	s.body = stream.Open(s.ctx, pace)
	return &s.body.Body
}

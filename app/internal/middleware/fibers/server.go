package fibers

import (
	"errors"
	"io"
	"net/http"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/front/fast"
	"github.com/sluice-gateway/sluice/app/internal/front/fast/stream"
)

// server holds what must happen before Fiber sees a request.
type server struct {
	*fasthttp.Server
	fiber fasthttp.RequestHandler
}

// Equip has an app's server keep trailers and hold back "100 Continue".
func Equip(s *fasthttp.Server) {
	ours := &server{s, s.Handler}
	if s.Handler = ours.handle; s.ExpectHandler == nil {
		s.ExpectHandler = ours.expect
	}
}

func (s *server) handle(ctx *fasthttp.RequestCtx) {
	if stream.Resume(ctx, nil) {
		return
	}
	if ctx.Request.Header.ContentLength() == front.Chunked && streams(ctx) {
		t := &trailerKeeper{body: ctx.RequestBodyStream(), ctx: ctx, announced: string(ctx.Request.Header.Peek(fasthttp.HeaderTrailer))}
		ctx.SetUserValue(trailerKey{}, t)
		ctx.Request.SetBodyStream(t, front.Chunked)
	}
	s.fiber(ctx)
}

// streams reports whether the body is the server's own stream. One that other
// code has put in the request, and that can be closed, would not survive being wrapped.
func streams(ctx *fasthttp.RequestCtx) bool {
	_, foreign := ctx.RequestBodyStream().(io.Closer)
	return ctx.Request.IsBodyStream() && !foreign
}

// trailerKeeper is a chunked body that copies its trailer, which Fiber v3 drops.
type trailerKeeper struct {
	body      io.Reader
	ctx       *fasthttp.RequestCtx
	announced string
	fields    http.Header
}

type trailerKey struct{}

func (t *trailerKeeper) Read(p []byte) (int, error) {
	n, err := t.body.Read(p)
	if errors.Is(err, io.EOF) && t.fields == nil {
		t.fields = http.Header{}
		for name := range t.ctx.Request.Header.Trailers() {
			t.fields.Set(string(name), fast.Exchange(t.ctx).Trailer(string(name)))
		}
	}
	return n, err
}

// runsAhead reports a request whose app runs before "100 Continue" is sent. Only
// the route knows the limits that hold, so for a body beyond BodyLimit the client
// is told to go on when the body is first read, and otherwise gets the answer at once.
func runsAhead(ctx *fasthttp.RequestCtx, s *fasthttp.Server) bool {
	return int64(ctx.Request.Header.ContentLength()) > bodyLimit(s) && ctx.Request.MayContinue()
}

func (s *server) expect(ctx *fasthttp.RequestCtx) int {
	switch {
	case s.ContinueHandler != nil && !s.ContinueHandler(&ctx.Request.Header):
		return fasthttp.StatusExpectationFailed
	case !runsAhead(ctx, s.Server) || !SameFunc(s.Handler, s.handle): // a handler of the host would be passed by
		return fasthttp.StatusContinue
	}
	return stream.RunAhead(func(ctx *fasthttp.RequestCtx) {
		ctx.Request.SetBodyStream(io.MultiReader(), ctx.Request.Header.ContentLength()) // until Watch puts the guard there
		s.fiber(ctx)
	})(ctx)
}

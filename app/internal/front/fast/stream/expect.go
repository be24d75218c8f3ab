package stream

import (
	"iter"

	"github.com/valyala/fasthttp"
)

// RunAhead returns a fasthttp.Server.ExpectHandler that sends 100 Continue as
// net/http does: when the handler first reads the body, and never if it answers
// without. The handler runs as a coroutine, which is suspended at that read. So
// the server's Handler and ErrorHandler must both begin with Resume.
func RunAhead(handler fasthttp.RequestHandler) func(*fasthttp.RequestCtx) int {
	return func(ctx *fasthttp.RequestCtx) int {
		b, src := newBody(ctx)
		w := &waiting{src: &b.src}
		b.waiting, src.Reader = w, w
		b.Start(src)
		w.next, _ = iter.Pull(func(suspend func(struct{}) bool) { // it always runs to its end
			w.suspend = suspend
			handler(ctx)
		})
		if _, w.suspended = w.next(); w.suspended {
			return fasthttp.StatusContinue
		}
		return ctx.Response.StatusCode()
	}
}

// Resume runs the rest of a handler that RunAhead has suspended, and reports
// whether there was one. failure is why the body did not begin, or nil.
func Resume(ctx *fasthttp.RequestCtx, failure error) bool {
	c, ok := ctx.UserValue(bodyKey{}).(*closer)
	return ok && c.waiting.resume(failure)
}

// waiting is the body of a request whose client waits for 100 Continue.
type waiting struct {
	src       *source
	next      func() (struct{}, bool)
	suspend   func(struct{}) bool
	suspended bool
	failure   error
}

func (w *waiting) Read(p []byte) (int, error) {
	if w.src.stream == nil {
		if w.suspend(struct{}{}); w.failure != nil {
			return 0, w.failure
		}
		w.src.stream = w.src.ctx.RequestBodyStream()
	}
	return w.src.Read(p)
}

func (w *waiting) resume(failure error) bool {
	if w == nil || !w.suspended {
		return false
	}
	w.suspended, w.failure = false, failure
	w.next()
	return true
}

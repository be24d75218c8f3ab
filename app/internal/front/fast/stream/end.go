package stream

import (
	"net"
	"time"

	"github.com/valyala/fasthttp"
)

// maxDrain is the largest rest that fasthttp discards, after it has sent the
// response, to keep a connection. It gets drainTime for that.
const (
	maxDrain  = 256 << 10
	drainTime = 5 * time.Second
)

// End settles the body when the handler is done with it, opened or not. A
// small unread rest is discarded after the response. With a larger or unknown
// one, the response says "Connection: close" and the close lingers. Later reads
// get front.ErrEnded. End may be called more than once.
func End(ctx *fasthttp.RequestCtx) {
	if !ctx.Request.IsBodyStream() && ctx.UserValue(bodyKey{}) == nil {
		return
	}
	b := attach(ctx)
	if b.held {
		return
	}
	rest := b.End()
	if rest.Size == 0 || ctx.LastTimeoutErrorResponse() != nil || ctx.Hijacked() {
		return
	}
	if b.rest = rest; rest.Size < 0 || rest.Size > maxDrain {
		ctx.SetConnectionClose()
		return
	}
	_ = ctx.SetReadDeadline(time.Now().Add(drainTime))
}

// Hold keeps a body that is still arriving readable while the response is sent. End
// then waits for release, and the connection takes no further request.
func Hold(ctx *fasthttp.RequestCtx) (release func()) {
	b, ok := ctx.UserValue(bodyKey{}).(*closer)
	if !ok || !b.Arriving() {
		return func() {}
	}
	b.held = true
	ctx.SetConnectionClose()
	return func() { b.held = false; End(ctx) }
}

// closer is a Body as a user value of its request. fasthttp closes those on the
// connection's goroutine, after it has sent the response and before it closes
// the connection: the one place to linger without owning the listener. Hijack
// would not do, as fasthttp skips it for a response with "Connection: close".
type closer Body

func (c *closer) Close() error {
	ctx := c.src.ctx
	if c.waiting.resume(net.ErrClosed) { // the body never began, and the answer is still to be sent
		return nil
	}
	c.End()
	if conn := ctx.Conn(); c.rest.Size != 0 && ctx.Response.ConnectionClose() && conn != nil {
		if half, ok := conn.(interface{ CloseWrite() error }); ok {
			_ = half.CloseWrite()
		}
		c.rest.Discard(conn, conn, ctx.Done())
	}
	return nil
}

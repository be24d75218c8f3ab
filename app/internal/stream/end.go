package stream

import (
	"errors"
	"io"
	"net"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/upload"
)

const (
	// maxDrain is the largest rest that fasthttp discards, after it has sent
	// the response, to keep a connection. It gets drainTime for that.
	maxDrain  = 256 << 10
	drainTime = 5 * time.Second

	// A lingering close lasts until the client closes, is silent for
	// lingerSilence, or has had lingerTime. A client that was too slow, and any
	// client during a shutdown, gets only lingerBriefly.
	lingerTime    = 30 * time.Second
	lingerSilence = 2 * time.Second
	lingerBriefly = 500 * time.Millisecond
)

// End settles the body when the handler is done with it, opened or not. A
// small unread rest is discarded after the response. With a larger or unknown
// one, the response says "Connection: close" and the close lingers. Later reads
// get ErrEnded. End may be called more than once.
func End(ctx *fasthttp.RequestCtx) {
	if ctx.Request.IsBodyStream() || ctx.UserValue(bodyKey{}) != nil {
		attach(ctx).end()
	}
}

func (b *Body) end() {
	first, last := b.seal()
	whole := !b.live || errors.Is(last, io.EOF) || b.received == b.length
	if !first || whole || b.ctx.LastTimeoutErrorResponse() != nil || b.ctx.Hijacked() {
		return
	}
	b.linger = lingerTime
	if e, ok := errors.AsType[*upload.Error](last); ok && e.Status == fasthttp.StatusRequestTimeout {
		b.linger = lingerBriefly
	}
	if last != nil || b.length < 0 || b.length-b.received > maxDrain {
		b.ctx.SetConnectionClose()
		return
	}
	_ = b.ctx.SetReadDeadline(time.Now().Add(drainTime))
}

// seal stops all reading. It returns whether this was the first call, and the
// error that reading had come to.
func (b *Body) seal() (first bool, last error) {
	if !b.readMu.TryLock() {
		b.Interrupt()
		b.readMu.Lock()
	}
	defer b.readMu.Unlock()
	b.mu.Lock()
	defer b.mu.Unlock()
	if last = b.err; last == nil {
		last = b.stopped
	}
	first = !errors.Is(b.stopped, ErrEnded)
	b.err, b.stopped, b.src = ErrEnded, ErrEnded, nil
	return first, last
}

// closer is a Body as a user value of its request. fasthttp closes those on the
// connection's goroutine, after it has sent the response and before it closes
// the connection: the one place to linger without owning the listener. Hijack
// would not do, as fasthttp skips it for a response with "Connection: close".
type closer Body

func (c *closer) Close() error {
	b := (*Body)(c)
	_, _ = b.seal()
	if b.linger > 0 && b.ctx.Response.ConnectionClose() && b.ctx.Conn() != nil {
		linger(b.ctx.Conn(), b.linger, b.ctx.Done())
	}
	return nil
}

// linger discards what the client still sends. Closing a socket with unread
// bytes resets the connection, and the client may then lose the response.
func linger(conn net.Conn, limit time.Duration, shutdown <-chan struct{}) {
	if half, ok := conn.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite()
	}
	end := time.Now().Add(limit)
	buf := make([]byte, 32<<10)
	for {
		select {
		case <-shutdown:
			end, shutdown = time.Now().Add(min(time.Until(end), lingerBriefly)), nil
		default:
		}
		left := time.Until(end)
		if left <= 0 || conn.SetReadDeadline(time.Now().Add(min(left, lingerSilence))) != nil {
			return
		}
		if _, err := conn.Read(buf); err != nil {
			return
		}
	}
}

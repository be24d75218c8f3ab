// Package stream reads a fasthttp request's body safely, and ends a request so
// that the client receives the answer even if its body was not read.
//
// Call Open for the body, and End before the handler returns.
package stream

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/valyala/fasthttp"
)

// DefaultIdleTimeout is the default of Options.IdleTimeout.
const DefaultIdleTimeout = 60 * time.Second

// Options says how long a Body waits for its client.
type Options struct {
	// IdleTimeout is the longest silence. It replaces the server's ReadTimeout
	// and may be overshot by an eighth, at most a second. Zero means
	// DefaultIdleTimeout; a negative value leaves the server's deadline alone.
	IdleTimeout time.Duration
	// MinRate is the lowest average in bytes a second, or zero for none. Only
	// time spent waiting in Read counts, and the first IdleTimeout is a grace.
	MinRate int64
}

// Body is a request's body. Its errors, io.EOF aside, are *upload.Error, and
// the first one is final. It is not pooled, so that a reference that outlives
// the request gets ErrEnded and never another client's bytes.
type Body struct {
	ctx    *fasthttp.RequestCtx
	length int64
	// prefetched is whether fasthttp holds at least the first byte.
	prefetched bool

	readMu   sync.Mutex // held during Read; guards the fields below
	src      io.Reader
	live     bool // src reads from the connection
	opts     Options
	received int64
	err      error
	deadline time.Duration // since epoch; zero until one is set
	waited   time.Duration
	linger   time.Duration // set by End if the client may still be sending

	mu      sync.Mutex // orders changes of the deadline; guards stopped
	stopped error      // ErrInterrupted or ErrEnded
}

type bodyKey struct{}

// epoch turns the monotonic clock, the cheapest one, into a Duration.
var epoch = time.Now()

// Open returns the request's body. Every call for one request returns the same
// Body, which from then on follows opts.
func Open(ctx *fasthttp.RequestCtx, opts Options) *Body {
	b := attach(ctx)
	opts.IdleTimeout = cmp.Or(opts.IdleTimeout, DefaultIdleTimeout)
	b.readMu.Lock()
	if b.opts != opts {
		b.opts, b.deadline = opts, 0
	}
	b.readMu.Unlock()
	return b
}

func attach(ctx *fasthttp.RequestCtx) *Body {
	if c, ok := ctx.UserValue(bodyKey{}).(*closer); ok {
		return (*Body)(c)
	}
	b := &Body{ctx: ctx, length: int64(ctx.Request.Header.ContentLength()), src: ctx.RequestBodyStream()}
	switch {
	case b.length == 0 || b.length < -1:
		b.length, b.err = 0, io.EOF
	case b.src != nil:
		p := inspect(b.src)
		b.live, b.received, b.prefetched = !p.ended, p.read, p.native && b.length > 0
		if p.read > 0 {
			b.err = ErrConsumed
		}
	default:
		// When fasthttp buffers a stream it hides a failure: the body is then
		// short, or the error's text. Only a matching length vouches for it.
		data := ctx.Request.Body()
		if b.src = bytes.NewReader(data); int64(len(data)) != b.length {
			b.err = ErrConsumed
		}
	}
	ctx.SetUserValue(bodyKey{}, (*closer)(b))
	return b
}

// Live reports whether the body is still to be read from the connection: it is
// not empty, buffered, consumed or at its end.
func (b *Body) Live() bool {
	b.readMu.Lock()
	defer b.readMu.Unlock()
	return b.live && b.err == nil
}

// Length returns the declared length, or -1 for a chunked body.
func (b *Body) Length() int64 { return b.length }

// Received returns the number of bytes read so far.
func (b *Body) Received() int64 {
	b.readMu.Lock()
	defer b.readMu.Unlock()
	return b.received
}

// Read reads from the connection straight into p. It returns io.EOF only at
// the end of a whole body, and may return bytes together with an error.
func (b *Body) Read(p []byte) (int, error) {
	b.readMu.Lock()
	defer b.readMu.Unlock()
	if b.err != nil || len(p) == 0 {
		return 0, b.err
	}

	// The first read of a prefetched body cannot block. For a small body it is
	// also the last.
	mayBlock := b.live && (b.received > 0 || !b.prefetched)
	var start time.Duration
	if mayBlock {
		start = time.Since(epoch)
	}
	if b.err = b.arm(mayBlock, start); b.err != nil {
		return 0, b.err
	}

	n, err := b.src.Read(p)
	b.received += int64(n)
	switch {
	case err == io.EOF && (b.length < 0 || b.received == b.length):
		b.err = io.EOF
	case err != nil:
		b.err = b.explain(err)
	case mayBlock && b.opts.MinRate > 0:
		b.err = b.judgeRate(time.Since(epoch) - start)
	}
	return n, b.err
}

// arm makes sure that a read starting now can wait for the idle timeout. The
// deadline is set a little further, so that most reads need not move it.
func (b *Body) arm(mayBlock bool, now time.Duration) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	idle := b.opts.IdleTimeout
	if b.stopped == nil && mayBlock && idle > 0 && now+idle > b.deadline {
		b.deadline = now + idle + min(idle/8, time.Second)
		// If the connection is gone, the read reports it.
		_ = b.ctx.SetReadDeadline(epoch.Add(b.deadline))
	}
	return b.stopped
}

func (b *Body) judgeRate(wait time.Duration) error {
	b.waited += wait
	grace := b.opts.IdleTimeout
	if grace < 0 {
		grace = DefaultIdleTimeout
	}
	if b.waited > grace && float64(b.received) < float64(b.opts.MinRate)*b.waited.Seconds() {
		return tooSlow(b.opts.MinRate)
	}
	return nil
}

// Interrupt makes a blocked Read, and every later one, return ErrInterrupted.
// Any goroutine may call it at any time; after End it does nothing.
func (b *Body) Interrupt() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stopped != nil {
		return
	}
	b.stopped = ErrInterrupted
	// fasthttp takes back a deadline that was set through the context, but
	// refuses one after a TimeoutError, when it closes the connection anyway.
	if b.ctx.SetReadDeadline(epoch) != nil && b.ctx.Conn() != nil {
		_ = b.ctx.Conn().SetReadDeadline(epoch)
	}
}

// Buffer reads a body of at most limit bytes into the request, as a server
// that does not stream would have, and reports whether it fitted. After that,
// Read starts again at the first byte. Nothing must have been read before.
func (b *Body) Buffer(limit int64) (bool, error) {
	if live := b.Live(); !live || b.length > limit {
		return !live, nil
	}
	req := &b.ctx.Request
	req.SetBodyStream(io.LimitReader(b, max(limit, limit+1)), int(b.length))
	data := req.SwapBody(nil) // reads the stream into the request's pooled buffer
	req.SwapBody(data)

	b.readMu.Lock()
	defer b.readMu.Unlock()
	if b.received > limit || !errors.Is(b.err, io.EOF) {
		req.ResetBody()
		if b.received > limit {
			return false, nil
		}
		return false, b.err
	}
	req.Header.SetContentLength(len(data))
	b.src, b.live, b.length, b.received, b.err = bytes.NewReader(data), false, b.received, 0, nil
	return true, nil
}

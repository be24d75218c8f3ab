package stream

import (
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/upload"
)

// Errors of a Body that are not the client's doing.
var (
	// ErrInterrupted follows Interrupt.
	ErrInterrupted error = upload.Errorf(409, "request_interrupted",
		"the server stopped reading the request before its end")
	// ErrEnded follows End.
	ErrEnded error = upload.Errorf(500, "request_ended", "the request body was read after the request had ended")
	// ErrConsumed means that the body was read from fasthttp before Open.
	ErrConsumed error = upload.Errorf(500, "body_consumed",
		"the request body was consumed before the upload was parsed: earlier code read it, with FormValue, "+
			"MultipartForm, BodyParser or the body stream, as csrf does for a token in a form field; "+
			"mount the upload middleware ahead of that code")
)

// explain names the cause of a failed read.
func (b *Body) explain(err error) error {
	b.mu.Lock()
	stopped := b.stopped
	b.mu.Unlock()
	// fasthttp does not wrap the cause of every failure inside a chunk's
	// framing, so a timeout is also told by the clock, and a cut by its text.
	_, network := errors.AsType[*net.OpError](err)
	var e *upload.Error
	switch {
	case stopped != nil:
		return stopped
	case errors.Is(err, fasthttp.ErrBodyTooLarge):
		return ErrConsumed // what Fiber v3 leaves of a body that it gave up on
	case b.deadline > 0 && time.Since(epoch) >= b.deadline:
		e = upload.Errorf(408, "idle_timeout", "the client sent nothing for %s (idle_timeout)", b.opts.IdleTimeout)
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, fasthttp.ErrTimeout):
		e = upload.Errorf(408, "request_timeout", "the request did not arrive within the server's ReadTimeout")
	case b.length >= 0:
		e = upload.Errorf(400, "incomplete_body", "the body ended after %d of the %d bytes that Content-Length declares",
			b.received, b.length)
	case network, strings.HasSuffix(err.Error(), io.EOF.Error()):
		e = upload.Errorf(400, "incomplete_body", "the body ended after %d bytes, before its last chunk", b.received)
	default:
		e = upload.Errorf(400, "malformed_chunk", "the chunked encoding is broken after %d bytes of the body", b.received)
		// fasthttp quotes a bad trailer, which may hold a credential.
		if cause, _, quotes := strings.Cut(err.Error(), `"`); quotes {
			err = errors.New(strings.TrimRight(cause, ": "))
		}
	}
	// A cut must not match io.EOF.
	if e.Err = err; errors.Is(err, io.EOF) {
		e.Err = io.ErrUnexpectedEOF
	}
	return e
}

func tooSlow(rate int64) error {
	return upload.Errorf(408, "too_slow", "the client sent less than the minimum of %d bytes a second (min_rate)", rate)
}

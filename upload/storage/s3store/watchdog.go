package s3store

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/aws/smithy-go/middleware"
)

// stallTimeout is how long a request may go without moving a byte. Tests
// shorten it.
var stallTimeout = 15 * time.Second

const (
	// A server may be silent this many times longer while it copies or joins parts.
	slowOperationFactor = 8
	// maxStalls ends an operation well before its attempts would.
	maxStalls = 2
)

var errStalled = errors.New("the server stopped responding")

// wireError is a failure of the connection, as opposed to an answer.
type wireError struct {
	error
	final bool // not worth another attempt
}

func (e *wireError) Unwrap() error { return e.error }

type stallsKey struct{}

func countStalls(ctx context.Context) context.Context {
	return context.WithValue(ctx, stallsKey{}, new(atomic.Int32))
}

// watchdog is an HTTP client that gives up on silence, not on a long transfer.
type watchdog struct{ transport http.RoundTripper }

func (w watchdog) Do(request *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(request.Context())
	x := &exchange{ctx: ctx, cancel: cancel, limit: stallTimeout}
	if op := middleware.GetOperationName(ctx); op == "CompleteMultipartUpload" || op == "UploadPartCopy" {
		x.limit *= slowOperationFactor
	}
	x.timer = time.AfterFunc(x.limit, func() { cancel(errStalled) })
	request = request.WithContext(ctx)
	if request.Body != nil && request.Body != http.NoBody {
		request.Body = watchedRequest{request.Body, x}
	}
	response, err := w.transport.RoundTrip(request)
	x.timer.Stop()
	if err != nil {
		defer cancel(nil)
		return nil, x.failure(err)
	}
	response.Body = watchedResponse{response.Body, x}
	return response, nil
}

type exchange struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	timer  *time.Timer
	limit  time.Duration
}

func (x *exchange) failure(err error) error {
	if !errors.Is(context.Cause(x.ctx), errStalled) {
		return &wireError{error: err, final: x.ctx.Err() != nil}
	}
	stalls, ok := x.ctx.Value(stallsKey{}).(*atomic.Int32)
	return &wireError{error: errStalled, final: !ok || stalls.Add(1) >= maxStalls}
}

// watchedRequest counts the time between reads, which is the server's.
type watchedRequest struct {
	io.ReadCloser
	*exchange
}

func (r watchedRequest) Read(p []byte) (int, error) {
	r.timer.Stop()
	defer r.timer.Reset(r.limit)
	return r.ReadCloser.Read(p)
}

// watchedResponse counts the time within reads: a slow consumer is no stall.
type watchedResponse struct {
	io.ReadCloser
	*exchange
}

func (r watchedResponse) Read(p []byte) (int, error) {
	r.timer.Reset(r.limit)
	n, err := r.ReadCloser.Read(p)
	r.timer.Stop()
	if err != nil && !errors.Is(err, io.EOF) {
		err = r.failure(err)
	}
	return n, err
}

func (r watchedResponse) Close() error {
	defer r.cancel(nil)
	return r.ReadCloser.Close()
}

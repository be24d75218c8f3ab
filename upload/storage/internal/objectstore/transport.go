package objectstore

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"time"
)

// stallTimeout is how long a request may go without moving a byte. Tests
// shorten it.
var stallTimeout = 15 * time.Second

const (
	// A server may be silent this many times longer while it copies or joins parts.
	slowOperationFactor = 8
	dialTimeout         = 4 * time.Second
	idleConnections     = 256
)

var errStalled = errors.New("the server stopped responding")

// wireError is a failure of the connection, as opposed to an answer.
type wireError struct{ error }

func (e *wireError) Unwrap() error { return e.error }

type patientKey struct{}

// patiently marks a request on which the server works in silence.
func patiently(ctx context.Context) context.Context {
	return context.WithValue(ctx, patientKey{}, true)
}

// Transport carries a Bucket's requests. It gives up on silence, not on a long
// transfer.
type Transport struct{ base *http.Transport }

// NewTransport takes base over, and keeps its settings for TLS and proxies.
func NewTransport(base *http.Transport) *Transport {
	base.MaxIdleConns, base.MaxIdleConnsPerHost = idleConnections, idleConnections
	base.MaxConnsPerHost = 0 // a request's body may wait for another request
	base.DisableCompression = true
	base.DialContext = withWideWrites((&net.Dialer{Timeout: dialTimeout}).DialContext)
	return &Transport{base}
}

// NewDefaultTransport starts from net/http's defaults, but stays with HTTP/1.1,
// where parts that are sent in parallel get a connection each.
func NewDefaultTransport() *Transport {
	return NewTransport(&http.Transport{
		Proxy: http.ProxyFromEnvironment, IdleConnTimeout: 90 * time.Second, ExpectContinueTimeout: time.Second,
	})
}

// Do is RoundTrip, under the name that the vendors' libraries call.
func (t *Transport) Do(request *http.Request) (*http.Response, error) { return t.RoundTrip(request) }

// RoundTrip makes one request.
func (t *Transport) RoundTrip(request *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(request.Context())
	x := &exchange{ctx: ctx, cancel: cancel, limit: stallTimeout}
	if ctx.Value(patientKey{}) != nil {
		x.limit *= slowOperationFactor
	}
	x.timer = time.AfterFunc(x.limit, func() { cancel(errStalled) })
	request = request.WithContext(ctx)
	if request.Body != nil && request.Body != http.NoBody {
		request.Body = watchedRequest{request.Body, x}
	}
	response, err := t.base.RoundTrip(request)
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
	if errors.Is(context.Cause(x.ctx), errStalled) {
		err = errStalled
	}
	return &wireError{err}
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

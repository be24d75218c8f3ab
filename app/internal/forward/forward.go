// Package forward passes an upload on to the application, as a small form in which
// a signed manifest stands for the stored files, and brings its answer back.
package forward

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload"
)

const (
	defaultTimeout = 30 * time.Second
	maxAnswer      = 8 << 20
	maxAnswerHead  = 64 << 10
	// A request is never repeated, so it must not meet a connection that the
	// application is closing as idle. Common servers wait two seconds or more.
	idleTimeout = time.Second
)

// Outcome says what became of a forwarded request.
type Outcome int

// The outcomes.
const (
	// Unknown is a timeout or a cut connection after the request may have arrived.
	Unknown Outcome = iota
	// Accepted is a status of 2xx or 3xx.
	Accepted
	// Refused is a status of 4xx or 5xx.
	Refused
	// Unreached means that nothing was sent.
	Unreached
)

// KeepFiles reports whether the application may have recorded the files. If not,
// the gateway removes them.
func (o Outcome) KeepFiles() bool { return o == Accepted || o == Unknown }

func (o Outcome) String() string {
	return [...]string{"unknown", "accepted", "refused", "unreached"}[o]
}

// Request is an upload whose files are stored.
type Request struct {
	// Manifest holds the route, owner, request id and files.
	Manifest manifest.Manifest
	Fields   upload.Values
	// Header and Query, the raw query string, are the client's, unfiltered.
	Header http.Header
	Query  string
	// ClientIP, Proto and Host are those that the gateway believes. They become
	// X-Forwarded-For, -Proto and -Host.
	ClientIP, Proto, Host string
}

// Forwarder sends requests to one endpoint. It is safe for concurrent use.
type Forwarder struct {
	url       *url.URL
	secret    string
	timeout   time.Duration
	transport *http.Transport
}

// New returns the Forwarder for target.
func New(target config.Target) (*Forwarder, error) {
	u, err := url.Parse(target.URL)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("forward: url must start with http:// or https:// and a host")
	}
	if target.Secret == "" {
		return nil, errors.New("forward: secret is not set")
	}
	timeout := cmp.Or(time.Duration(target.Timeout), defaultTimeout)
	return &Forwarder{url: u, secret: string(target.Secret), timeout: timeout, transport: &http.Transport{
		DialContext:            (&net.Dialer{Timeout: timeout}).DialContext,
		TLSHandshakeTimeout:    timeout,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    256,
		IdleConnTimeout:        idleTimeout,
		MaxResponseHeaderBytes: maxAnswerHead,
	}}, nil
}

// Close closes the idle connections.
func (f *Forwarder) Close() { f.transport.CloseIdleConnections() }

// Send forwards req, once. It returns either the application's Answer or an
// *upload.Error for the client, and the Outcome holds in both cases.
func (f *Forwarder) Send(ctx context.Context, req Request) (Outcome, *Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, f.timeout)
	defer cancel()
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	})

	resp, err := f.transport.RoundTrip(f.build(req).WithContext(ctx))
	switch {
	case err == nil:
	case !connected.Load():
		return Unreached, nil, failure(502, "backend_unreachable", err,
			"the application could not be reached, so the upload was not kept")
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return Unknown, nil, failure(504, "backend_timeout", err,
			"the application did not answer within "+f.timeout.String()+" (forward.timeout); it may have recorded the upload")
	default:
		return Unknown, nil, failure(502, "backend_failed", err,
			"the application gave no valid answer; it may have recorded the upload")
	}
	defer resp.Body.Close()
	return readAnswer(resp)
}

func readAnswer(resp *http.Response) (Outcome, *Answer, error) {
	outcome, verb := Accepted, "accepted"
	switch {
	case resp.StatusCode < 200 || resp.StatusCode > 599:
		return Unknown, nil, upload.Errorf(502, "backend_failed",
			"the application answered with the status %d; it may have recorded the upload", resp.StatusCode)
	case resp.StatusCode >= 400:
		outcome, verb = Refused, "refused"
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswer+1))
	switch {
	case err != nil:
		return outcome, nil, failure(502, "backend_failed", err, "the application "+verb+" the upload, but its answer broke off")
	case len(body) > maxAnswer:
		return outcome, nil, upload.Errorf(502, "backend_answer_too_large",
			"the application %s the upload, but its answer is larger than %d MiB", verb, maxAnswer>>20)
	}
	return outcome, &Answer{Status: resp.StatusCode, Header: endToEnd(resp.Header), Body: body}, nil
}

func failure(status int, code string, cause error, detail string) error {
	return &upload.Error{Status: status, Code: code, Detail: detail, Err: cause}
}

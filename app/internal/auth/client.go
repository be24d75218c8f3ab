package auth

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"
)

// newClient returns a client that follows no redirect and reads at most limit
// bytes of an answer. Its idle connections are closed when ctx ends.
func newClient(ctx context.Context, limit int64) *http.Client {
	transport := &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		ForceAttemptHTTP2:      true,
		MaxIdleConnsPerHost:    64,
		IdleConnTimeout:        30 * time.Second,
		MaxResponseHeaderBytes: limit,
	}
	context.AfterFunc(ctx, transport.CloseIdleConnections)
	return &http.Client{
		Transport:     limitedTransport{transport, limit},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

type limitedTransport struct {
	next  http.RoundTripper
	limit int64
}

func (t limitedTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := t.next.RoundTrip(req)
	if err == nil {
		resp.Body = http.MaxBytesReader(nil, resp.Body, t.limit)
	}
	return resp, err
}

// withoutURL drops the URL from a client's error, since its query may hold a secret.
func withoutURL(err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		return e.Err
	}
	return err
}

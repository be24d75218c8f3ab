package auth

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/outbound"
	"github.com/sluice-gateway/sluice/config"
)

// newTransport returns a transport whose idle connections are closed when ctx ends.
func newTransport(ctx context.Context) *http.Transport {
	transport := &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		MaxIdleConnsPerHost:    64,
		IdleConnTimeout:        30 * time.Second,
		MaxResponseHeaderBytes: maxAnswerSize,
	}
	context.AfterFunc(ctx, transport.CloseIdleConnections)
	return transport
}

// get fetches url, and follows no redirect. The status is 0 if there is no answer;
// with any other, an error is from reading the body of at most limit bytes.
func get(ctx context.Context, transport *http.Transport, url string, header http.Header, limit config.Size) (status int, _ http.Header, body []byte, _ error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return 0, nil, nil, errors.New("the URL is not valid") // the error would quote it
	}
	req.Header = header
	answer, err := outbound.Send(transport, req)
	if err != nil {
		return 0, nil, nil, err
	}
	defer answer.Body.Close()
	body, err = io.ReadAll(http.MaxBytesReader(nil, answer.Body, int64(limit)))
	if err != nil {
		err = fmt.Errorf("reading the answer, which may have %v: %w", limit, err)
	}
	return answer.StatusCode, answer.Header, body, err
}

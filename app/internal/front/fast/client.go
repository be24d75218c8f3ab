package fast

import (
	"io"
	"math"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/app/internal/front"
)

// smallAnswer is the longest body that is read before it is sent on.
const smallAnswer = 32 << 10

// Client fetches pages from one server, for much less CPU than a net/http proxy takes.
type Client struct{ host fasthttp.HostClient }

// NewClient returns the Client of a server, which dial reaches.
func NewClient(server *url.URL, dial func(addr string) (net.Conn, error), idle time.Duration) *Client {
	secure := server.Scheme == "https"
	return &Client{fasthttp.HostClient{
		Addr: fasthttp.AddMissingPort(server.Host, secure), IsTLS: secure, Dial: dial,
		MaxConns: math.MaxInt32, MaxIdleConnDuration: idle, ReadBufferSize: 64 << 10,
	}}
}

// Close closes the idle connections.
func (c *Client) Close() { c.host.CloseIdleConnections() }

// Fetch answers x with what the server answers to r, which has no body. It does
// nothing for an Exchange of another front.
func (c *Client) Fetch(x front.Exchange, r *http.Request, idleTimeout time.Duration) (done bool, err error) {
	own, ok := x.(exchange)
	if !ok {
		return false, nil
	}
	t, err := c.begin(r, own.ctx.Conn())
	if err != nil {
		return true, err
	}
	resp, release := t.resp, closer(t.end)
	status, length, body := resp.StatusCode(), int64(max(resp.Header.ContentLength(), -1)), t.body()
	switch {
	case body == nil:
		x.Stream(status, front.Content{Reader: http.NoBody, Length: length, IdleTimeout: idleTimeout})
		defer release()
	case length >= 0 && length <= smallAnswer:
		defer release()
		page := append(own.ctx.Response.SwapBody(nil)[:0], make([]byte, length)...)
		if _, err := io.ReadFull(body, page); err != nil {
			return true, err
		}
		x.Send(status, nil)
		own.ctx.Response.SwapBody(page)
	default:
		x.Stream(status, front.Content{Reader: body, Closer: release, Length: length, IdleTimeout: idleTimeout})
	}
	hop := []string{string(resp.Header.Peek("Connection"))}
	for name, value := range resp.Header.All() {
		switch string(name) {
		case "Content-Length", "Connection", "Keep-Alive", "Proxy-Authenticate", "Proxy-Connection", "Trailer", "Transfer-Encoding", "Upgrade":
		default:
			if !httpguts.HeaderValuesContainsToken(hop, string(name)) {
				own.ctx.Response.Header.AddBytesKV(name, value)
			}
		}
	}
	return true, nil
}

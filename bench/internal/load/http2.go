package load

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"

	"github.com/sluice-gateway/sluice/bench/internal/payload"
)

// speakHTTP2 hands the connection to net/http's client. There is no TLS.
func (c *conn) speakHTTP2(ctx context.Context) (err error) {
	transport := &http.Transport{
		Protocols:   new(http.Protocols),
		DialContext: func(context.Context, string, string) (net.Conn, error) { return c.Conn, nil },
	}
	transport.Protocols.SetUnencryptedHTTP2(true)
	c.http2, err = transport.NewClientConn(ctx, "http", c.target.Addr)
	return err
}

// uploadByHTTP2 reads the prepared request back, and sends it as one stream.
func (c *conn) uploadByHTTP2(r *payload.Request) ([]byte, error) {
	request, err := http.ReadRequest(bufio.NewReader(r.Reader()))
	if err != nil {
		return nil, err
	}
	request.URL.Scheme, request.URL.Host, request.RequestURI = "http", c.target.Addr, ""
	response, err := c.http2.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && (response.StatusCode != http.StatusCreated || response.ProtoMajor != 2) {
		err = fmt.Errorf("%s %s, not HTTP/2.0 201: %.300s", response.Proto, response.Status, body)
	}
	return body, err
}

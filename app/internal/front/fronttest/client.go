// Package fronttest is an HTTP client for tests that decide every byte on the
// connection, and when it is sent.
package fronttest

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

// Client is one connection. Its methods fail the test on an error.
type Client struct {
	net.Conn
	t testing.TB
	r *bufio.Reader
}

// Response is a response with its whole body.
type Response struct {
	Status int
	Header http.Header
	Body   string
	// Close is whether it said "Connection: close".
	Close bool
}

// Listen returns a listener on a free loopback port.
func Listen(t testing.TB) net.Listener {
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return ln
}

// Dial connects to addr until the test ends.
func Dial(t testing.TB, addr string) *Client {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	return NewClient(t, conn)
}

// NewClient uses conn until the test ends.
func NewClient(t testing.TB, conn net.Conn) *Client {
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	return &Client{Conn: conn, t: t, r: bufio.NewReader(conn)}
}

// Head returns the head of a request such as "POST /". A negative length makes
// it chunked.
func Head(request string, length int, headers ...string) string {
	framing := fmt.Sprint("Content-Length: ", length)
	if length < 0 {
		framing = "Transfer-Encoding: chunked"
	}
	return strings.Join(append([]string{request + " HTTP/1.1", "Host: example.com", framing}, headers...), "\r\n") + "\r\n\r\n"
}

// Chunked returns body in chunks of size bytes, with the last chunk.
func Chunked(body string, size int) string {
	var b strings.Builder
	for body != "" {
		n := min(size, len(body))
		fmt.Fprintf(&b, "%x\r\n%s\r\n", n, body[:n])
		body = body[n:]
	}
	return b.String() + "0\r\n\r\n"
}

// Send writes the pieces at once.
func (c *Client) Send(pieces ...string) *Client {
	c.t.Helper()
	if _, err := io.WriteString(c, strings.Join(pieces, "")); err != nil {
		c.t.Fatalf("send: %v", err)
	}
	return c
}

// SendMiB writes piece, a MiB of the body, n times.
func (c *Client) SendMiB(n int, piece []byte) *Client {
	c.t.Helper()
	for i := range n {
		if _, err := c.Write(piece); err != nil {
			c.t.Fatalf("send MiB %d: %v", i, err)
		}
	}
	return c
}

// HalfClose ends the request's bytes, and keeps listening.
func (c *Client) HalfClose() *Client {
	c.t.Helper()
	if err := c.Conn.(interface{ CloseWrite() error }).CloseWrite(); err != nil {
		c.t.Fatal(err)
	}
	return c
}

// Receive reads the next response, which may be a 100 Continue.
func (c *Client) Receive() Response {
	c.t.Helper()
	resp, err := http.ReadResponse(c.r, nil)
	if err != nil {
		c.t.Fatalf("receive: %v", err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		c.t.Fatalf("receive the body: %v", err)
	}
	return Response{resp.StatusCode, resp.Header, string(body), resp.Close}
}

// Want reads the next response, which must have the status and hold each text.
func (c *Client) Want(status int, texts ...string) Response {
	c.t.Helper()
	resp := c.Receive()
	ok := resp.Status == status
	for _, text := range texts {
		ok = ok && strings.Contains(resp.Body, text)
	}
	if !ok {
		c.t.Fatalf("got %d %.300q, want %d with %q", resp.Status, resp.Body, status, texts)
	}
	return resp
}

// WantEOF checks that the server sends nothing more, and does not reset.
func (c *Client) WantEOF() {
	c.t.Helper()
	if b, err := c.r.Peek(1); !errors.Is(err, io.EOF) {
		c.t.Fatalf("got %q, %v; want the end of the connection", b, err)
	}
}

// Rest returns all that the server sends until it closes or resets.
func (c *Client) Rest() string {
	rest, _ := io.ReadAll(c.r)
	return string(rest)
}

package fast

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/front"
)

// trip is one request on a connection from the Client's pool. fasthttp's own round
// trip would rewrite the cookies, and could not be ended when the visitor leaves.
type trip struct {
	net.Conn
	visitor net.Conn
	resp    *fasthttp.Response
	// whole says that the answer has been read to its end.
	whole bool
	end   func()
}

// begin sends r, and reads the head of its answer. The caller ends the trip.
func (c *Client) begin(r *http.Request, visitor net.Conn) (*trip, error) {
	for {
		pooled, err := c.host.AcquireConn(0, false)
		if err != nil {
			return nil, err
		}
		t, reused := &trip{Conn: pooled.Conn(), visitor: visitor, resp: fasthttp.AcquireResponse()}, !pooled.LastUseTime().IsZero()
		in, out := c.host.AcquireReader(t), c.host.AcquireWriter(t.Conn)
		t.end = func() {
			keep := t.whole && in.Buffered() == 0 && !t.resp.ConnectionClose() && t.resp.StatusCode() >= http.StatusOK
			fasthttp.ReleaseResponse(t.resp)
			if c.host.ReleaseReader(in); keep {
				c.host.ReleaseConn(pooled)
			} else {
				c.host.CloseConn(pooled)
			}
		}
		err = writeHead(out, r)
		if c.host.ReleaseWriter(out); err == nil {
			_, err = in.Peek(1)
		}
		// The server may have closed a kept connection just before the request came.
		again := err != nil && reused && !errors.Is(err, context.Canceled)
		if err == nil {
			t.resp.StreamBody, t.resp.SkipBody = true, r.Method == http.MethodHead
			if err = t.resp.Read(in); err == nil {
				t.resp.Header.SetNoDefaultContentType(true)
				t.whole = t.resp.BodyStream() == nil || t.resp.Header.ContentLength() == 0
				return t, nil
			}
		}
		if t.end(); !again {
			return nil, err
		}
	}
}

// writeHead writes a request whose headers are known to be well formed.
func writeHead(w *bufio.Writer, r *http.Request) error {
	write := func(texts ...string) {
		for _, text := range texts {
			_, _ = w.WriteString(text) // Flush reports a failure
		}
	}
	write(r.Method, " ", r.URL.RequestURI(), " HTTP/1.1\r\nHost: ", cmp.Or(r.Host, r.URL.Host), "\r\n")
	for name, values := range r.Header {
		for _, value := range values {
			write(name, ": ", value, "\r\n")
		}
	}
	write("\r\n")
	return w.Flush()
}

// Read waits for the server for as long as the visitor does.
func (t *trip) Read(p []byte) (int, error) {
	for {
		_ = t.SetReadDeadline(time.Now().Add(lookEvery)) // if the connection is gone, the read reports it
		n, err := t.Conn.Read(p)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		} else if front.HasLeft(t.visitor) {
			return 0, context.Canceled
		}
	}
}

// body returns nil for an answer that has none.
func (t *trip) body() io.Reader {
	if t.resp.BodyStream() == nil {
		return nil
	}
	return tripBody{t}
}

type tripBody struct{ t *trip }

func (b tripBody) Read(p []byte) (int, error) {
	n, err := b.t.resp.BodyStream().Read(p)
	b.t.whole = err == io.EOF
	return n, err
}

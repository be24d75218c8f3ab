package load

import (
	"context"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/bench/internal/payload"
)

// Download has Send get the files at paths from now on, in turn. Each must hold
// the request's content. That is checked as it arrives, since it cannot be kept.
func (c *Client) Download(paths []string) {
	heads := make([][]byte, len(paths))
	for i, path := range paths {
		heads[i] = []byte("GET " + path + " HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
	}
	var turn atomic.Int64
	c.once = func(conn *conn, _ context.Context, r *payload.Request) ([]byte, error) {
		return nil, conn.download(heads[turn.Add(1)%int64(len(heads))], r.Content)
	}
}

func (c *conn) download(head []byte, want payload.Sum) error {
	if _, err := c.Write(head); err != nil {
		return fmt.Errorf("sending: %w", err)
	}
	header := &c.response.Header
	if err := header.Read(c.reader); err != nil {
		return fmt.Errorf("reading the answer: %w", err)
	} else if header.StatusCode() != fasthttp.StatusOK {
		return fmt.Errorf("status %d, not 200", header.StatusCode())
	}
	if c.buffer == nil {
		c.buffer = make([]byte, 256<<10)
	}
	var got payload.Sum
	if _, err := io.CopyBuffer(&got, io.LimitReader(c.reader, int64(header.ContentLength())), c.buffer); err != nil {
		return fmt.Errorf("reading the file: %w", err)
	} else if got != want {
		return fmt.Errorf("wrong download: %v, not %v", got, want)
	}
	return nil
}

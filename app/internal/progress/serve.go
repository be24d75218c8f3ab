package progress

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/valyala/fasthttp"
)

const (
	eventStream = "text/event-stream"
	// writeTimeout drops a watcher that has stopped reading.
	writeTimeout = 30 * time.Second
)

// Serve answers with server-sent events if the request accepts them, as an
// EventSource's does, and otherwise with JSON. An error is the caller's to answer.
func (h *Hub) Serve(ctx *fasthttp.RequestCtx, owner, id string) error {
	if bytes.Contains(bytes.ToLower(ctx.Request.Header.Peek("Accept")), []byte(eventStream)) {
		return h.ServeEvents(ctx, owner, id)
	}
	return h.ServeJSON(ctx, owner, id)
}

// ServeJSON answers with the upload's Status.
func (h *Hub) ServeJSON(ctx *fasthttp.RequestCtx, owner, id string) error {
	ctx.Response.Header.Set("Cache-Control", "no-store")
	status, err := h.Get(context.Background(), owner, id)
	if err != nil {
		return err
	}
	ctx.SetContentType("application/json")
	return json.NewEncoder(ctx).Encode(status)
}

// ServeEvents answers with an event for each Status, until the upload ends, the
// client leaves or the server shuts down.
func (h *Hub) ServeEvents(ctx *fasthttp.RequestCtx, owner, id string) error {
	ctx.Response.Header.Set("Cache-Control", "no-store")
	watcher, err := h.Watch(context.Background(), owner, id)
	if err != nil {
		return err
	}
	ctx.SetContentType(eventStream)
	ctx.Response.Header.Set("X-Accel-Buffering", "no") // or nginx holds the events back
	ctx.SetBodyStream(&events{ctx: ctx, shutdown: ctx.Done(), watcher: watcher}, -1)
	return nil
}

// events is read on the connection's goroutine, and fasthttp flushes after each
// read. A client that has left shows as a failed write, at a heartbeat at the latest.
type events struct {
	ctx      *fasthttp.RequestCtx
	shutdown <-chan struct{}
	watcher  *Watcher
	pending  bytes.Buffer
}

func (e *events) Read(p []byte) (int, error) {
	if e.pending.Len() == 0 {
		status, ok := e.watcher.Next(e.shutdown)
		if !ok {
			return 0, io.EOF
		}
		data, _ := json.Marshal(status)
		fmt.Fprintf(&e.pending, "data: %s\n\n", data)
		_ = e.ctx.SetWriteDeadline(time.Now().Add(writeTimeout))
	}
	return e.pending.Read(p)
}

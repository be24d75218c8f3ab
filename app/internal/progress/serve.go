package progress

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/front"
)

// Path is where reports are served.
const Path = "/progress"

const (
	idHeader    = "X-Progress-ID"
	eventStream = "text/event-stream"
	// writeTimeout drops a watcher that has stopped reading.
	writeTimeout = 30 * time.Second
)

// ID returns the id that a request gives: in a header, or in the query for a plain
// HTML form.
func ID(req *front.Request) string {
	if id := req.Header(idHeader); id != "" {
		return id
	}
	return req.Param(idHeader)
}

// Serve answers with the upload's Status as JSON. If the request accepts server-sent
// events, as an EventSource's does, it sends one for each Status, until the upload
// ends, the client leaves or the server shuts down.
func (h *Hub) Serve(x front.Exchange, owner, id string) error {
	x.Answer().Set("Cache-Control", "no-store")
	if !strings.Contains(strings.ToLower(x.Header("Accept")), eventStream) {
		status, err := h.Get(context.Background(), owner, id)
		if err == nil {
			data, _ := json.Marshal(status)
			x.Answer().Set("Content-Type", "application/json")
			x.Send(200, append(data, '\n'))
		}
		return err
	}
	watcher, err := h.Watch(context.Background(), owner, id)
	if err != nil {
		return err
	}
	x.Answer().Set("Content-Type", eventStream)
	x.Answer().Set("X-Accel-Buffering", "no") // or nginx holds the events back
	x.Stream(200, front.Content{Reader: &events{done: x.Done(), watcher: watcher}, Length: -1, IdleTimeout: writeTimeout})
	return nil
}

// events gives one event for each read. A client that has left shows as a failed
// write, at a heartbeat at the latest.
type events struct {
	done    <-chan struct{}
	watcher *Watcher
	pending bytes.Buffer
}

func (e *events) Read(p []byte) (int, error) {
	if e.pending.Len() == 0 {
		status, ok := e.watcher.Next(e.done)
		if !ok {
			return 0, io.EOF
		}
		data, _ := json.Marshal(status)
		fmt.Fprintf(&e.pending, "data: %s\n\n", data)
	}
	return e.pending.Read(p)
}

package progress

import (
	"context"
	"encoding/json"
	"strings"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/upload"
)

// Tracker is one upload's side of its Status. Its methods never wait for the store
// and never fail, and those of a nil Tracker do nothing.
type Tracker struct {
	mu       sync.Mutex
	now      Status
	finished chan struct{}
}

// Start tracks an upload of total bytes, or -1, until Finish. It replaces an earlier
// upload with the same id, and fails only for an id that CheckID refuses.
func (h *Hub) Start(owner, id string, total int64) (*Tracker, error) {
	if err := CheckID(id); err != nil {
		return nil, err
	}
	t := &Tracker{now: Status{State: Uploading, Total: max(total, -1)}, finished: make(chan struct{})}
	h.mu.Lock()
	defer h.mu.Unlock()
	if key := key(owner, id); !isClosed(h.closed) {
		h.running[key] = t
		h.writers.Go(func() { h.publish(key, t) })
	}
	return t, nil
}

// Update sets the bytes received so far and the current file's name.
func (t *Tracker) Update(received int64, file string) {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.now.ended() {
		return
	}
	if t.now.Received = received; file != t.now.File {
		t.now.File = strings.Clone(file) // it may point into a reused buffer
	}
}

// Finish ends the upload, as failed unless err is nil. Only the first call counts.
func (t *Tracker) Finish(err error) {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.now.ended() {
		return
	}
	if err != nil {
		t.now.State, t.now.Error = Failed, upload.AsError(err).Code
	} else {
		size := max(t.now.Received, t.now.Total)
		t.now.State, t.now.Received, t.now.Total = Done, size, size
	}
	close(t.finished)
}

func (t *Tracker) status() Status {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.now
}

// publish copies t's Status to the store until t ends or is replaced.
func (h *Hub) publish(key string, t *Tracker) {
	defer func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.running[key] == t {
			delete(h.running, key)
		}
	}()
	tick := time.NewTicker(h.poll)
	defer tick.Stop()
	var last Status
	var lastAt time.Time
	for h.tracker(key) == t {
		closing, status, ttl := isClosed(h.closed), t.status(), h.lease
		if status.ended() {
			ttl = h.linger
		}
		if status != last || time.Since(lastAt) >= h.heartbeat {
			report, _ := json.Marshal(status)
			_ = h.store.PutProgress(context.Background(), key, report, ttl) // the upload matters more
			last, lastAt = status, time.Now()
		}
		if status.ended() || closing {
			return
		}
		select {
		case <-tick.C:
		case <-t.finished:
		case <-h.closed:
		}
	}
}

// Package progress reports running uploads, by owner and by an id that the client
// picks, as JSON and as server-sent events, from any node.
package progress

import (
	"context"
	"encoding/json"
	"strings"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/upload"
)

// State is where an upload stands.
type State string

// The states. Only a stream of events shows Waiting, before the upload begins.
const (
	Waiting   State = "waiting"
	Uploading State = "uploading"
	Done      State = "done"
	Failed    State = "failed"
)

// Status is what a client is told.
type Status struct {
	State State `json:"state"`
	// Received counts the request's bytes so far, and Total is its length, or -1.
	Received int64 `json:"received"`
	Total    int64 `json:"total"`
	// File is the name of the file that is arriving, or came last.
	File string `json:"file,omitempty"`
	// Error is the code of the failure.
	Error string `json:"error,omitempty"`
}

func (s Status) ended() bool { return s.State == Done || s.State == Failed }

const maxIDLength = 128

// CheckID returns the 400 for an id that a client may not pick, or nil.
func CheckID(id string) error {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.~"
	if id == "" || len(id) > maxIDLength || strings.Trim(id, allowed) != "" {
		return upload.Errorf(400, "invalid_progress_id",
			"a progress id is 1 to %d letters, digits and characters of -_.~", maxIDLength)
	}
	return nil
}

// timing is a Hub's pace.
type timing struct {
	poll      time.Duration // between two reports, and two looks of a watcher
	heartbeat time.Duration // the longest pause between two reports, or two events
	lease     time.Duration // how long a running upload's report outlives its node
	linger    time.Duration // how long an ended upload's report is kept
	patience  time.Duration // how long a watcher waits for an upload to begin
}

// Hub tracks this node's uploads, and reads those of all nodes.
type Hub struct {
	store coord.ProgressStore
	timing

	mu      sync.Mutex
	running map[string]*Tracker
	closed  chan struct{}
	writers sync.WaitGroup
}

// New returns a Hub that shares its reports through store.
func New(store coord.ProgressStore) *Hub {
	return &Hub{
		store: store, running: map[string]*Tracker{}, closed: make(chan struct{}),
		timing: timing{200 * time.Millisecond, 2 * time.Second, 10 * time.Second, time.Minute, time.Minute},
	}
}

// Close ends the streams of events, and waits for the last reports to be written.
func (h *Hub) Close() {
	h.mu.Lock()
	if !isClosed(h.closed) {
		close(h.closed)
	}
	h.mu.Unlock()
	h.writers.Wait()
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// key is unambiguous because an id has no colon.
func key(owner, id string) string { return id + ":" + owner }

// Get returns an upload's Status, or a 404.
func (h *Hub) Get(ctx context.Context, owner, id string) (Status, error) {
	if err := CheckID(id); err != nil {
		return Status{}, err
	}
	status, err := h.get(ctx, key(owner, id))
	if err == nil && status.State == Waiting {
		return Status{}, upload.Errorf(404, "not_found", "no upload with this progress id is running or has just ended")
	}
	return status, err
}

func (h *Hub) get(ctx context.Context, key string) (Status, error) {
	if t := h.tracker(key); t != nil {
		return t.status(), nil
	}
	status := Status{State: Waiting, Total: -1}
	report, err := h.store.GetProgress(ctx, key)
	if err == nil && report != nil {
		err = json.Unmarshal(report, &status)
	}
	return status, err
}

func (h *Hub) tracker(key string) *Tracker {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.running[key]
}

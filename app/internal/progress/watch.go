package progress

import (
	"context"
	"time"
)

// Watcher follows one upload, which need not have begun. It holds no resources.
type Watcher struct {
	hub    *Hub
	key    string
	last   Status
	seenAt time.Time // when the upload was last found, or else the watch began
	toldAt time.Time
}

// Watch returns a Watcher, or why the upload's Status cannot be read.
func (h *Hub) Watch(ctx context.Context, owner, id string) (*Watcher, error) {
	if err := CheckID(id); err != nil {
		return nil, err
	}
	w := &Watcher{hub: h, key: key(owner, id), seenAt: time.Now()}
	var err error
	if w.last, err = h.get(ctx, w.key); err != nil {
		return nil, err
	}
	return w, nil
}

// Next returns the first Status at once, and then each when it has changed or a
// heartbeat is due. It returns false after an ending, and once stop or the Hub is closed.
func (w *Watcher) Next(stop <-chan struct{}) (Status, bool) {
	for told := w.last; !w.toldAt.IsZero(); {
		if told.ended() {
			return told, false
		}
		select {
		case <-stop:
			return told, false
		case <-w.hub.closed:
			return told, false
		case <-time.After(w.hub.poll):
		}
		if w.look(); w.last != told || time.Since(w.toldAt) >= w.hub.heartbeat {
			break
		}
	}
	w.toldAt = time.Now()
	return w.last, true
}

// look rides out a store that is away for a moment, or has lost the report.
func (w *Watcher) look() {
	status, err := w.hub.get(context.Background(), w.key)
	switch missing := time.Since(w.seenAt); {
	case err == nil && status.State != Waiting:
		w.last, w.seenAt = status, time.Now()
	case w.last.State == Waiting && missing > w.hub.patience:
		w.last.State, w.last.Error = Failed, "not_found"
	case w.last.State != Waiting && missing > w.hub.lease:
		w.last.State, w.last.Error = Failed, "progress_lost"
	}
}

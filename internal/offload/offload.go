// Package offload moves a costly writer, such as a hash, to a core that is idle.
package offload

import (
	"fmt"
	"io"
	"runtime"
	"runtime/metrics"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/internal/bufpool"
)

const (
	// A Writer decides after each stride. One that took longer than quickStride
	// belongs to an upload that one core keeps up with.
	stride      = 1 << 20
	quickStride = 20 * time.Millisecond
	// maxQueued bounds the copies that wait, and piece each of them.
	maxQueued = 1 << 20
	piece     = 256 << 10
)

// Writer passes bytes to another writer, in order and one call at a time. It does
// so in the background while they come fast and a core is idle, at the cost of a copy.
//
// It needs no closing: it has a goroutine and buffers only while bytes wait.
type Writer struct {
	to io.Writer
	// worthIt is asked after each stride, with how long that took.
	worthIt func(took time.Duration, running bool) bool

	written int       // since the last decision
	since   time.Time // of that decision
	away    bool      // what it was

	mu      sync.Mutex
	changed sync.Cond
	queue   []*bufpool.Buffer
	// queued is the capacity of queue, and of the buffer being written. The
	// goroutine has the writer until it is 0.
	queued int
	err    error
}

// New returns a Writer for one goroutine, which may use the other writer only after Wait.
func New(to io.Writer) *Writer {
	w := &Writer{to: to, worthIt: worthIt}
	w.changed.L = &w.mu
	return w
}

func worthIt(took time.Duration, running bool) bool {
	return took < quickStride && (running || hasIdleCore())
}

func hasIdleCore() bool {
	busy := []metrics.Sample{{Name: "/sched/goroutines/running:goroutines"}, {Name: "/sched/goroutines/runnable:goroutines"}}
	metrics.Read(busy)
	if busy[0].Value.Kind() != metrics.KindUint64 || busy[1].Value.Kind() != metrics.KindUint64 {
		return false
	}
	return busy[0].Value.Uint64()+busy[1].Value.Uint64() < uint64(runtime.GOMAXPROCS(0))
}

// Write does not keep p. The error may be that of an earlier call.
func (w *Writer) Write(p []byte) (int, error) {
	if w.since.IsZero() {
		w.since = time.Now()
	} else if w.written >= stride {
		w.decide()
	}
	if w.written += len(p); w.away {
		return w.enqueue(p)
	}
	if err := w.Wait(); err != nil {
		return 0, err
	}
	return w.to.Write(p)
}

func (w *Writer) decide() {
	w.mu.Lock()
	running := w.queued > 0
	w.mu.Unlock()
	now := time.Now()
	w.away, w.written, w.since = w.worthIt(now.Sub(w.since), running), 0, now
}

func (w *Writer) enqueue(p []byte) (n int, _ error) {
	for n < len(p) {
		buf := bufpool.Get(min(len(p)-n, piece))
		buf.B = buf.B[:copy(buf.B, p[n:])]
		n += len(buf.B)
		if err := w.add(buf); err != nil {
			return 0, err
		}
	}
	return n, nil
}

func (w *Writer) add(buf *bufpool.Buffer) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.queued == 0 {
		go w.work()
	}
	w.queue, w.queued = append(w.queue, buf), w.queued+cap(buf.B)
	for w.queued >= maxQueued {
		w.changed.Wait()
	}
	return w.err
}

func (w *Writer) work() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(w.queue) > 0 {
		buf, err := w.queue[0], w.err
		w.queue = w.queue[1:]
		w.mu.Unlock()
		if err == nil {
			err = w.pass(buf.B)
		}
		size := cap(buf.B)
		bufpool.Put(buf)
		w.mu.Lock()
		if w.err, w.queued = err, w.queued-size; w.queued <= maxQueued*3/4 {
			w.changed.Signal()
		}
	}
}

// pass keeps a panic from ending the process, since no server is there to recover it.
func (w *Writer) pass(p []byte) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic in %T: %v", w.to, cause)
		}
	}()
	_, err = w.to.Write(p)
	return err
}

// Wait returns once every byte has been passed on, with the first error.
func (w *Writer) Wait() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.queued > 0 {
		w.changed.Wait()
	}
	return w.err
}

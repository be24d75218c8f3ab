package app

import (
	"context"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/sluice-gateway/sluice/internal/bufpool"
)

// tripwire picks one call of a run to go wrong.
type tripwire struct {
	mu      sync.Mutex
	left    int
	tripped string
}

// arm picks the nth call from now, or none for 0.
func (w *tripwire) arm(n int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.left, w.tripped = n, ""
}

func (w *tripwire) hit(call string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.left--; w.left == 0 {
		w.tripped = call
	}
	return w.left == 0
}

// call names the call that went wrong, or is empty.
func (w *tripwire) call() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.tripped
}

// trial is a gateway under faults, and a client of it that does not give up.
type trial struct {
	*server
	wire *tripwire
	// status answers the fault.
	status int

	goroutines  goleak.Option
	descriptors int
	buffers     int64
}

func newTrial(s *server, wire *tripwire) *trial {
	// A collection would close the descriptors that were leaked.
	percent, limit := debug.SetGCPercent(-1), debug.SetMemoryLimit(256<<20)
	s.t.Cleanup(func() { debug.SetGCPercent(percent); debug.SetMemoryLimit(limit) })
	tr := &trial{server: s, wire: wire, descriptors: openDescriptors() + 1, buffers: bufpool.InUse()} // 1 to listen
	s.serve().get("/healthz").want(200)
	tr.goroutines = goleak.IgnoreCurrent()
	return tr
}

func openDescriptors() int {
	entries, _ := os.ReadDir("/dev/fd") // none on Windows
	// The store's journal is open for a second after each change.
	return len(slices.DeleteFunc(entries, func(entry os.DirEntry) bool {
		path, _ := os.Readlink("/dev/fd/" + entry.Name())
		return strings.Contains(path, "sluice.journal")
	}))
}

// residue names something that the gateway still holds.
func (tr *trial) residue() string {
	used, _ := tr.current.Load().routes[0].Quotas.Used(context.Background(), "ann")
	for what, n := range map[string]int64{
		"requests": tr.requests.Load(), "uploads": tr.uploads.Load(), "bytes of quota": used,
		"buffers": bufpool.InUse() - tr.buffers, "descriptors": int64(max(openDescriptors()-tr.descriptors, 0)),
	} {
		if n != 0 {
			return fmt.Sprint(n, " ", what)
		}
	}
	for _, folder := range []string{"files", "staging", "partials"} {
		if names := tr.filesIn(folder); len(names) > 0 {
			return fmt.Sprint(folder, names)
		}
	}
	return ""
}

// wantPristine waits until the gateway is as it began.
func (tr *trial) wantPristine(after string) {
	tr.t.Helper()
	tr.Client.CloseIdleConnections()
	idleWorker := goleak.IgnoreTopFunction("github.com/valyala/fasthttp.(*workerPool).workerFunc")
	for deadline := time.Now().Add(15 * time.Second); ; time.Sleep(time.Millisecond) {
		left := tr.residue()
		if left == "" {
			err := goleak.Find(tr.goroutines, idleWorker)
			if err == nil {
				return
			}
			left = err.Error()
		}
		if time.Now().After(deadline) {
			tr.t.Fatalf("left after %s: %s", after, left)
		}
	}
}

// eachCall runs a flow with a fault at its first call, then at its second, and
// so on. It adds the calls that went wrong to seen.
func (tr *trial) eachCall(flow func(), seen map[string]bool) {
	tr.t.Helper()
	for n := 1; ; n++ {
		tr.wire.arm(n)
		flow()
		call := tr.wire.call()
		tr.wire.arm(0)
		if tr.wantPristine(fmt.Sprintf("a fault at call %d, %s", n, call)); call == "" {
			return
		}
		seen[call] = true
	}
}

func wantSeen(t *testing.T, seen map[string]bool, calls ...string) {
	t.Helper()
	for _, call := range calls {
		if !seen[call] && !t.Failed() {
			t.Errorf("no flow reached %s", call)
		}
	}
}

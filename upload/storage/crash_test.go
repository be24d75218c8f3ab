package storage_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/sluice-gateway/sluice/internal/bufpool"
	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/internal/crashfs"
	"github.com/sluice-gateway/sluice/upload/storage/internal/directmem"
)

var errDead = errors.New("the machine is down")

func never() bool { return false }

func coin(seed int) func() bool {
	random := rand.New(rand.NewPCG(uint64(seed), 1))
	return func() bool { return random.IntN(2) == 0 }
}

// fault fails one call of a file system, or all from one on.
type fault struct {
	failAt, crashAt int // counted from 1; 0 is never
	err             error

	mu      sync.Mutex
	calls   int
	failed  string      // the call that got err
	crashed *crashfs.FS // as it was at the crash
}

func (f *fault) on(fsys *crashfs.FS) *crashfs.FS {
	fsys.Before = func(op, path string) error {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.failAt == 0 && slices.Contains([]string{"stat", "read", "readdir", "open", "close"}, op) && f.crashed == nil {
			return nil // a crash here is one at the next call
		}
		if f.calls++; f.calls == f.crashAt {
			f.crashed = fsys.Restart()
		}
		if f.crashed != nil {
			return errDead
		}
		if f.calls == f.failAt {
			f.failed = op + " " + path
			return f.err
		}
		return nil
	}
	return fsys
}

// eachVolume runs test on a plain volume, on one that has all that Linux offers,
// and on one without hard links.
func eachVolume(t *testing.T, test func(t *testing.T, newFS func() *crashfs.FS)) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // waking threads would take most of the time
	defer debug.SetGCPercent(debug.SetGCPercent(1000))
	for _, kind := range []string{"plain", "linux", "linkless"} {
		t.Run(kind, func(t *testing.T) {
			test(t, func() *crashfs.FS {
				fsys := crashfs.New()
				fsys.Volume, fsys.NoLinks = kind == "linux", kind == "linkless"
				return fsys
			})
		})
	}
}

func TestCrashAtEveryStep(t *testing.T) {
	eachVolume(t, func(t *testing.T, newFS func() *crashfs.FS) {
		for step := 1; ; step++ {
			f, w := &fault{crashAt: step}, &workload{}
			w.run(f.on(newFS()))
			if f.crashed == nil {
				ok(t, errors.Join(w.errs...))
				return
			}
			for name, fsys := range map[string]*crashfs.FS{
				"kill":             f.crashed.Restart(),
				"power loss":       f.crashed.PowerLoss(never),
				"half written":     f.crashed.PowerLoss(coin(step)),
				"half written too": f.crashed.PowerLoss(coin(-step)),
			} {
				if err := w.check(fsys, verdict{killed: name == "kill"}); err != nil {
					t.Fatalf("%s at step %d: %v", name, step, err)
				}
			}
		}
	})
}

func TestKillAtEveryStepWithoutSync(t *testing.T) {
	eachVolume(t, func(t *testing.T, newFS func() *crashfs.FS) {
		for step := 1; ; step++ {
			f, w := &fault{crashAt: step}, &workload{opts: storage.DiskOptions{NoSync: true}}
			w.run(f.on(newFS()))
			if f.crashed == nil {
				ok(t, errors.Join(w.errs...))
				return
			}
			if err := w.check(f.crashed, verdict{killed: true}); err != nil {
				t.Fatalf("at step %d: %v", step, err)
			}
		}
	})
}

// States with a journal are recovered, with a second crash, or a failure, at each step.
func TestCrashInRecovery(t *testing.T) {
	eachVolume(t, func(t *testing.T, newFS func() *crashfs.FS) {
		recoveries := 0
		for step := 1; ; step += stride(23) {
			first, w := &fault{crashAt: step}, &workload{}
			w.run(first.on(newFS()))
			if first.crashed == nil {
				break
			}
			state := first.crashed
			if step%2 == 0 {
				state = state.PowerLoss(coin(step))
			}
			if len(state.Tree(root+"/sluice.journal")) == 0 {
				continue
			}
			recoveries++
			interruptOpening(t, state, func(fsys *crashfs.FS) error { return w.check(fsys, verdict{}) })
		}
		if recoveries == 0 {
			t.Fatal("no crash left a journal")
		}
	})
}

// stride thins out the slowest tests, unless SLUICE_THOROUGH is set.
func stride(n int) int {
	if os.Getenv("SLUICE_THOROUGH") != "" {
		return 1
	}
	return n
}

// interruptOpening opens the store with a crash at each step, and with a failure
// of each call, and checks what a loss of power then leaves.
func interruptOpening(t *testing.T, state *crashfs.FS, check func(*crashfs.FS) error) {
	t.Helper()
	for step := 1; ; step++ {
		f := &fault{crashAt: step}
		if d, err := storage.OpenDiskOn(f.on(state.Restart()), root, storage.DiskOptions{}); err == nil {
			d.Close()
		}
		if f.crashed == nil {
			break
		}
		if err := errors.Join(check(f.crashed.PowerLoss(coin(step))), check(f.crashed)); err != nil {
			t.Fatalf("crash at step %d of opening: %v", step, err)
		}
	}
	for step := 1; ; step += stride(3) {
		f, fsys := &fault{failAt: step, err: []error{syscall.EIO, syscall.ENOSPC}[step%2]}, state.Restart()
		if d, err := storage.OpenDiskOn(f.on(fsys), root, storage.DiskOptions{}); err == nil {
			d.Close()
		}
		if f.failed == "" {
			return
		} else if strings.HasPrefix(f.failed, "rmdir ") {
			continue // it leaves an empty directory
		}
		if err := check(fsys.PowerLoss(coin(step))); err != nil {
			t.Fatalf("%v from %s at step %d of opening: %v", f.err, f.failed, step, err)
		}
	}
}

func TestFailureOfEveryCall(t *testing.T) {
	kinds := map[error]error{
		syscall.ENOSPC: storage.ErrNoSpace, syscall.EIO: syscall.EIO, syscall.EMFILE: storage.ErrUnavailable,
	}
	eachVolume(t, func(t *testing.T, newFS func() *crashfs.FS) {
		for cause, kind := range kinds {
			every := 1
			if !errors.Is(cause, syscall.EIO) {
				every = stride(5)
			}
			for step := 1; ; step += every {
				f, w, fsys := &fault{failAt: step, err: cause}, &workload{}, newFS()
				w.run(f.on(fsys))
				if f.failed == "" {
					break
				}
				if err := w.checkFailure(fsys, f.failed, kind); err != nil {
					t.Fatalf("%v from %s at step %d: %v", cause, f.failed, step, err)
				}
			}
		}
	})
}

func (w *workload) checkFailure(fsys *crashfs.FS, call string, kind error) error {
	for _, err := range w.errs {
		if !errors.Is(err, kind) {
			return fmt.Errorf("got error %v, want %v", err, kind)
		}
	}
	if open, buffers := fsys.Descriptors(), bufpool.InUse()+int64(directmem.InUse()); open != 0 || buffers != 0 {
		return fmt.Errorf("%d descriptors and %d buffers leak", open, buffers)
	}
	// Only a name whose own removal failed, or that the journal needs, may wait for the next start.
	for name := range fsys.Tree(root + "/staging") {
		if closed := len(fsys.Tree(root+"/sluice.journal")) == 0; closed && (!strings.HasPrefix(call, "remove ") || !strings.HasSuffix(call, name)) {
			return fmt.Errorf("staging/%s is left", name)
		}
	}
	if w.disk != nil && w.disk.HeldPartials() > 0 && !strings.HasSuffix(call, "state") {
		return errors.New("a partial is still held")
	}
	v := verdict{refusedIsGone: true, litter: strings.HasPrefix(call, "rmdir ")}
	return errors.Join(w.check(fsys.Restart(), v), w.check(fsys.PowerLoss(never), v))
}

// The undoing of a failed commit is itself cut short.
func TestCrashAfterFailure(t *testing.T) {
	eachVolume(t, func(t *testing.T, newFS func() *crashfs.FS) {
		random := rand.New(rand.NewPCG(1, 2))
		for step := 1; ; step++ {
			for range 3 - stride(2) {
				f, w := &fault{failAt: step, err: syscall.EIO, crashAt: step + 1 + random.IntN(30)}, &workload{}
				w.run(f.on(newFS()))
				if f.failed == "" {
					return
				}
				if f.crashed == nil {
					continue
				}
				if err := w.check(f.crashed.PowerLoss(coin(step)), verdict{litter: true}); err != nil {
					t.Fatalf("failure of %s at step %d, crash at %d: %v", f.failed, step, f.crashAt, err)
				}
			}
		}
	})
}

// The checks above would notice a store that does not sync.
func TestPowerLossWithoutSyncLoses(t *testing.T) {
	fsys := crashfs.New()
	ok(t, openOn(t, fsys).Close())
	d, err := storage.OpenDiskOn(fsys, root, storage.DiskOptions{NoSync: true})
	ok(t, err)
	w := &workload{disk: d}
	_, commit := w.stage(10, "a")
	commit()
	defer d.Close()
	ok(t, w.check(fsys.Restart(), verdict{}))
	if w.check(fsys.PowerLoss(never), verdict{}) == nil {
		t.Error("a file that was never synced survived")
	}
}

package offload

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sluice-gateway/sluice/internal/bufpool"
)

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

// away returns a Writer whose next bytes go to the background.
func away(to writerFunc) *Writer {
	w := New(to)
	w.away, w.worthIt = true, func(time.Duration, bool) bool { return true }
	return w
}

func TestBytesKeepTheirOrderWhateverIsDecided(t *testing.T) {
	content := make([]byte, 12<<20)
	rand.NewChaCha8([32]byte{}).Read(content)
	for seed := range uint64(5) {
		random := rand.New(rand.NewPCG(seed, 0))
		var got bytes.Buffer
		var calls atomic.Int32
		w := New(writerFunc(func(p []byte) (int, error) {
			if calls.Add(1) > 1 {
				t.Error("two calls at once")
			}
			defer calls.Add(-1)
			runtime.Gosched()
			return got.Write(p)
		}))
		w.worthIt = func(time.Duration, bool) bool { return random.IntN(2) == 0 }
		for rest := content; len(rest) > 0; {
			p := bytes.Clone(rest[:min(len(rest), random.IntN(1<<random.IntN(21)))])
			if n, err := w.Write(p); n != len(p) || err != nil {
				t.Fatal(n, err)
			}
			rest = rest[len(p):]
			clear(p)
		}
		if err := w.Wait(); err != nil || !bytes.Equal(got.Bytes(), content) || bufpool.InUse() != 0 {
			t.Errorf("seed %d: %d bytes, %d buffers out, %v", seed, got.Len(), bufpool.InUse(), err)
		}
	}
}

func TestAStalledWriterHoldsTheCallerBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		open := make(chan struct{})
		w := away(func(p []byte) (int, error) { <-open; return len(p), nil })
		go w.Write(make([]byte, 16<<20))
		synctest.Wait()
		if held := bufpool.InUse() * piece; held != maxQueued {
			t.Errorf("%d bytes wait", held)
		}
		close(open)
		synctest.Wait()
		if held := bufpool.InUse(); held != 0 {
			t.Errorf("%d buffers are out, with nothing to write", held)
		}
	})
}

func TestAFailureInTheBackgroundIsReported(t *testing.T) {
	for want, fail := range map[string]writerFunc{
		"full": func([]byte) (int, error) { return 0, errors.New("full") },
		"bug":  func([]byte) (int, error) { panic("bug") },
	} {
		w := away(fail)
		w.Write([]byte("x"))
		waited := w.Wait()
		_, later := w.Write([]byte("y"))
		for _, err := range []error{waited, later, w.Wait()} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	}
}

func TestOnlyAFastUploadGetsAnIdleCore(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	if worthIt(0, false) {
		t.Error("the only core is taken for idle")
	}
	runtime.GOMAXPROCS(64)
	if !worthIt(0, false) || worthIt(quickStride, false) {
		t.Errorf("with cores to spare: %t if fast, %t if slow", worthIt(0, false), worthIt(quickStride, false))
	}
}

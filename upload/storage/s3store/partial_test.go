//go:build services

package s3store

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/internal/storagetest"
)

func appendTo(t *testing.T, p storage.Partial, data []byte) {
	t.Helper()
	_, err := p.Write(data)
	must(t, err)
	must(t, p.Checkpoint(t.Context(), []byte("state")))
}

func (r *rig) newPartial() (storage.Partial, string) {
	r.t.Helper()
	id := storage.NewID()
	p, err := r.CreatePartial(r.t.Context(), id, nil)
	must(r.t, err)
	r.t.Cleanup(func() { p.Close() })
	return p, id
}

// resume opens a Partial on the other node.
func (r *rig) resume(id string) storage.Partial {
	r.t.Helper()
	p, err := r.other.OpenPartial(r.t.Context(), id)
	must(r.t, err)
	r.t.Cleanup(func() { p.Close() })
	return p
}

func (r *rig) wantPartial(id string, want []byte) {
	r.t.Helper()
	f, err := r.resume(id).Open(r.t.Context())
	must(r.t, err)
	wantBytes(r.t, f, want)
}

func TestTinyAppendsOnAlternatingNodes(t *testing.T) {
	r := newRig(t, 0)
	_, id := r.newPartial()
	data := storagetest.Bytes(1, 3*maxTail*7)
	var early storage.Partial
	for i, chunk := range slices.Collect(slices.Chunk(data, 7)) {
		p, err := []*Store{r.Store, r.other}[i%2].OpenPartial(t.Context(), id)
		must(t, err)
		if p.Size() != int64(7*i) {
			t.Fatalf("after %d appends the size is %d", i, p.Size())
		}
		appendTo(t, p, chunk)
		must(t, p.Close())
		if i == 9 {
			early = r.resume(id)
		}
	}
	if n := len(r.objects(piecesDir)); n > maxTail {
		t.Errorf("%d pieces", n)
	}
	r.sweepAll()
	r.wantPartial(id, data)
	f, err := early.Open(t.Context()) // its pieces have been joined since
	must(t, err)
	wantBytes(t, f, data[:70])
	must(t, r.DeletePartial(t.Context(), id))
	r.wantClean()
}

func TestStageCopiesInTheServer(t *testing.T) {
	r := newRig(t, 0)
	p, id := r.newPartial()
	data := storagetest.Bytes(1, 2*part+mib)
	for chunk := range slices.Chunk(data, 3*mib) {
		appendTo(t, p, chunk)
	}
	requests, key := r.record(), newKey()
	w, err := p.Stage(t.Context(), storage.Hint{Key: key})
	must(t, err)
	if got := requests(); count(got, "copy") != 3 || count(got, "part")+count(got, "get") != 0 {
		t.Errorf("requests: %v", got)
	}
	must(t, p.Release(t.Context(), nil))
	if left := r.objects(piecesDir); len(left) > 0 {
		t.Errorf("left after Release: %v", left)
	}
	must(t, r.Commit(t.Context(), &storage.Entry{Writer: w, Info: storage.Info{Key: key}}))
	r.wantFile(key, data)
	must(t, r.DeletePartial(t.Context(), id))
	r.wantClean()
}

func TestDeathAtEveryRequestOfACheckpoint(t *testing.T) {
	r := newRig(t, 0)
	data := storagetest.Bytes(1, part+200)
	for n := int32(1); ; n++ {
		r.proxy.Inject(nil)
		p, id := r.newPartial()
		appendTo(t, p, data[:100])
		var requests atomic.Int32
		r.proxy.Inject(func(*http.Request) testenv.Fault {
			if requests.Add(1) >= n {
				return testenv.Deny
			}
			return testenv.Pass
		})
		p.Write(data[100:])
		want := data
		if p.Checkpoint(t.Context(), nil) != nil {
			want = data[:100]
		}
		p.Close()
		r.sweepAll()
		r.wantPartial(id, want)
		next := r.resume(id)
		appendTo(t, next, data[len(want):])
		r.wantPartial(id, data)
		if pieces := r.objects(piecesDir); len(pieces) != 2 {
			t.Fatalf("death at request %d leaves %v", n, pieces)
		}
		must(t, r.other.DeletePartial(t.Context(), id))
		r.wantClean()
		if requests.Load() < n {
			return
		}
	}
}

func TestSweepFencesOnlyTheWriterWhosePiecesItTook(t *testing.T) {
	r := newRig(t, 0)
	slow, id := r.newPartial()
	appendTo(t, slow, []byte("kept"))
	bystander := r.resume(id)
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		if req.Method == http.MethodPut && strings.Contains(req.URL.Path, partialsDir) {
			if err := r.other.Sweep(t.Context(), 0); err != nil {
				t.Error(err)
			}
		}
		return testenv.Pass
	})
	slow.Write([]byte(" swept"))
	if err := slow.Checkpoint(t.Context(), nil); !errors.Is(err, storage.ErrConflict) {
		t.Fatalf("Checkpoint = %v", err)
	}
	appendTo(t, bystander, []byte(" too"))
	r.wantPartial(id, []byte("kept too"))
}

// The first attempt works, its answer is lost, and another node goes on from it.
func TestOvertakenCheckpointKeepsItsBytes(t *testing.T) {
	r := newRig(t, 0)
	p, id := r.newPartial()
	var attempts atomic.Int32
	repeating, overtaken := make(chan struct{}), make(chan struct{})
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		if req.Method == http.MethodPut && strings.Contains(req.URL.Path, partialsDir) {
			if attempts.Add(1) == 1 {
				return testenv.LoseResponse
			}
			close(repeating)
			<-overtaken
		}
		return testenv.Pass
	})
	p.Write([]byte("one"))
	result := make(chan error)
	go func() { result <- p.Checkpoint(t.Context(), nil) }()
	<-repeating
	func() {
		defer close(overtaken)
		appendTo(t, r.resume(id), []byte(" two"))
	}()
	if err := <-result; !errors.Is(err, storage.ErrConflict) {
		t.Errorf("Checkpoint = %v", err)
	}
	r.wantPartial(id, []byte("one two"))
}

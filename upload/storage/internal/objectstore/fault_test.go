//go:build services

package objectstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/storagetest"
)

// objectName is how an upload to Cloud Storage names its object.
var objectName = regexp.MustCompile(`"name":"[^"]*"`)

// failFirstAttempts fails every request once: of those that look alike, every other.
func (r *rig) failFirstAttempts(fault testenv.Fault) *atomic.Int32 {
	var seen sync.Map
	injected := new(atomic.Int32)
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		body, _ := io.ReadAll(req.Body)
		req.Body = io.NopCloser(bytes.NewReader(body))
		id := req.Method + req.URL.RequestURI() + string(objectName.Find(body[:min(len(body), 500)]))
		if _, again := seen.LoadOrStore(id, true); again {
			seen.Delete(id)
			return testenv.Pass
		}
		injected.Add(1)
		return fault
	})
	return injected
}

func TestEveryRequestFailsOnce(t *testing.T) {
	data := storagetest.Bytes(1, part+100)
	for name, fault := range map[string]testenv.Fault{
		"500": testenv.InternalError, "SlowDown": testenv.SlowDown, "cut request": testenv.CutRequest,
		"lost response": testenv.LoseResponse, "cut response": testenv.CutResponse,
	} {
		t.Run(name, func(t *testing.T) {
			r, ctx := newRig(t, 0), t.Context()
			injected := r.failFirstAttempts(fault)

			id := storage.NewID()
			p, err := r.CreatePartial(ctx, id, nil)
			must(t, err)
			defer p.Close()
			appendTo(t, p, data[:100])
			appendTo(t, p, data[100:])
			staged, err := p.Stage(ctx, storage.Hint{})
			must(t, err)

			key := newKey()
			must(t, r.Commit(ctx, r.stage("alone", data[:100])))
			must(t, r.Commit(ctx, r.stage("small", data[:100]), r.stage(key, data),
				&storage.Entry{Writer: staged, Info: storage.Info{Key: "resumed"}}))
			must(t, r.DeletePartial(ctx, id))
			for key, want := range map[string][]byte{"alone": data[:100], "small": data[:100], key: data, "resumed": data} {
				f, _, err := r.Open(ctx, key)
				must(t, err)
				wantBytes(t, f, want)
				must(t, r.Delete(ctx, key))
			}
			if twice := r.visible(); len(twice) > 0 || injected.Load() < 30 {
				t.Errorf("after %d faults these were published twice: %v", injected.Load(), twice)
			}
			r.sweepAll() // journals that were written twice, and empty uploads whose ids were lost
			r.wantClean()
		})
	}
}

func TestDamagedBytesAreRefused(t *testing.T) {
	r := newRig(t, 0)
	var damaged sync.Map
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		if req.ContentLength < mib {
			return testenv.Pass
		}
		body, _ := io.ReadAll(req.Body)
		if _, again := damaged.LoadOrStore(len(body), true); !again {
			body[len(body)/2] ^= 1
		}
		req.Body = io.NopCloser(bytes.NewReader(body))
		return testenv.Pass
	})
	for _, size := range []int{mib, part + 100} {
		key, data := newKey(), storagetest.Bytes(1, size)
		err := r.Commit(t.Context(), r.stage(key, data))
		// Azurite's refusal lacks the code that makes the store try again.
		if err != nil && strings.Contains(err.Error(), "Azure answered 400 InvalidOperation") {
			continue
		}
		must(t, err)
		r.wantFile(key, data)
	}
}

// From its nth request on, the node reaches the bucket no more: it has died.
func TestDeathAtEveryRequestOfACommit(t *testing.T) {
	set(t, &quickGrace, 0)
	t.Run("by a swap", func(t *testing.T) { dieInCommits(t, newRig(t, 0)) })
	t.Run("by a delete", func(t *testing.T) { dieInCommits(t, newSlowRig(t)) })
}

func dieInCommits(t *testing.T, r *rig) {
	data := storagetest.Bytes(1, part)
	outcomes := map[int]bool{}
	for n := int32(1); ; n++ {
		r.proxy.Inject(nil)
		moved := r.stage(newKey(), data)
		moved.Info.Key = "moved"
		entries := []*storage.Entry{r.stage("twin", data[:1]), r.stage("twin", data[:2]), r.stage(newKey(), data), moved}
		for _, entry := range entries {
			must(t, entry.Writer.Close())
		}
		requests := r.dieAt(n)
		err := r.Commit(t.Context(), entries...)
		want := len(entries)
		if err != nil {
			want = 0
		}
		outcomes[want] = true
		before := r.visible()
		r.sweepAll()
		if after := r.visible(); len(before) != want || len(after) != want {
			t.Fatalf("death at request %d: Commit = %v; visible are %v, and after Sweep %v", n, err, before, after)
		}
		r.wantClean()
		if requests.Load() < n {
			break
		}
	}
	if len(outcomes) != 2 {
		t.Errorf("outcomes: %v", outcomes)
	}
}

func TestFailedCommitRemovesItsFiles(t *testing.T) {
	r := newRig(t, 0)
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		if req.Method == http.MethodPut && strings.HasSuffix(req.URL.Path, "/bad") {
			return testenv.Deny
		}
		return testenv.Pass
	})
	if r.Commit(t.Context(), r.stage("good", nil), r.stage(newKey(), make([]byte, part)), r.stage("bad", nil)) == nil {
		t.Fatal("Commit succeeded")
	}
	if left := r.objects(""); len(left) != 1 || !strings.HasPrefix(left[0], commitsDir) {
		t.Errorf("left besides the journal: %v", left)
	}
}

func TestSweepFencesASlowCommit(t *testing.T) {
	r := newRig(t, 0)
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		if req.Header.Get("If-Match") != "" && strings.Contains(req.URL.Path, commitsDir) {
			if err := r.other.Sweep(context.Background(), 0); err != nil {
				t.Error(err)
			}
		}
		return testenv.Pass
	})
	if err := r.Commit(t.Context(), r.stage("a", nil), r.stage("b", nil)); !errors.Is(err, storage.ErrUnavailable) {
		t.Errorf("Commit = %v", err)
	}
	if left := r.objects(filesDir); len(left) > 0 {
		t.Errorf("left: %v", left)
	}
}

func TestSweepSparesRunningUploads(t *testing.T) {
	const olderThan = 2 * time.Second
	set(t, &renewEvery, 50*time.Millisecond)
	r := newRig(t, 4*mib)
	data := storagetest.Bytes(1, part+3*mib)
	entry := r.stage(newKey(), data) // a multipart upload, and a piece in staging
	p, err := r.CreatePartial(t.Context(), storage.NewID(), nil)
	must(t, err)
	defer p.Close()
	_, err = p.Write(data)
	must(t, err)
	_, err = r.other.bucket.startMultipart(t.Context(), filesDir+"dead", Headers{})
	must(t, err)
	must(t, r.other.bucket.write(t.Context(), stagingDir+storage.NewID()+".0", nil))

	must(t, r.other.Sweep(t.Context(), time.Hour))
	if n := count(r.objects(""), "multipart"); n != 2 {
		t.Errorf("%d young multipart uploads are left", n)
	}
	time.Sleep(olderThan + 2*time.Second) // the server's clock has whole seconds
	must(t, r.other.Sweep(t.Context(), olderThan))
	must(t, r.Sweep(t.Context(), 0))

	must(t, r.Commit(t.Context(), entry))
	r.wantFile(entry.Info.Key, data)
	id := p.(*partial).id
	must(t, p.Checkpoint(t.Context(), nil))
	r.wantPartial(id, data)
	must(t, r.DeletePartial(t.Context(), id))
	r.wantClean()
	must(t, errors.Join(r.Close(), r.other.Close()))
	if left := r.objects(leasesDir); len(left) > 0 {
		t.Errorf("left after Close: %v", left)
	}
}

func TestSweepEndsAbandonedUploads(t *testing.T) {
	r := newRig(t, 0)
	neighbour := openStore(t, r.server.URL(r.prefix+"2"), Options{PartSize: part})
	kept := (&rig{Store: neighbour, t: t}).stage(newKey(), make([]byte, part))
	must(t, kept.Writer.Close())
	for _, key := range []string{newKey(), "no id"} {
		must(t, r.stage(key, make([]byte, part)).Writer.Close())
	}
	// Azure drops staged blocks by itself, and does not list them.
	if left := r.objects(""); len(left) != 2 && !strings.HasPrefix(r.server.URL(""), "azure") {
		t.Errorf("before Sweep: %v", left)
	}
	r.sweepAll()
	r.wantClean()
	must(t, neighbour.Commit(t.Context(), kept))
}

func TestServerAway(t *testing.T) {
	r := newRig(t, 0)
	must(t, r.Commit(t.Context(), r.stage("kept", []byte("kept"))))
	direct := &rig{Store: r.other, t: t}
	small, large := direct.stage("small", nil), direct.stage(newKey(), make([]byte, part))
	must(t, large.Writer.Close())
	r.server.Stop()
	calls := []func() error{
		func() error { return r.other.Commit(t.Context(), small) },
		func() error { return r.other.Commit(t.Context(), large) },
		func() error { _, err := r.other.Stat(t.Context(), "kept"); return err },
		func() error { _, err := r.other.OpenPartial(t.Context(), storage.NewID()); return err },
		func() error { _, err := OpenAddress(t.Context(), r.server.URL("p"), Options{}); return err },
		func() error { return r.other.Sweep(t.Context(), 0) },
	}
	var wg sync.WaitGroup
	for i, call := range calls {
		wg.Go(func() {
			if err := call(); !errors.Is(err, storage.ErrUnavailable) {
				t.Errorf("call %d = %v", i, err)
			}
		})
	}
	wg.Wait()
	r.server.Restart(t)
	r.sweepAll()
	r.wantFile("kept", []byte("kept"))
	r.wantClean()
}

func TestServerSilent(t *testing.T) {
	r := newRig(t, 0)
	set(t, &stallTimeout, 100*time.Millisecond)
	var requests atomic.Int32
	r.proxy.Inject(func(*http.Request) testenv.Fault { requests.Add(1); return testenv.Hang })
	_, err := r.Stat(t.Context(), "a")
	if !errors.Is(err, storage.ErrUnavailable) || requests.Load() > maxStalls {
		t.Errorf("Stat = %v after %d requests", err, requests.Load())
	}
	err = r.Commit(t.Context(), r.stage("a", make([]byte, part-1)))
	if !errors.Is(err, storage.ErrUnavailable) || !strings.Contains(fmt.Sprint(err), errStalled.Error()) {
		t.Errorf("Commit = %v", err)
	}
}

//go:build services

package s3store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/internal/storagetest"
)

// failFirstAttempts fails every request once. A repeat has the invocation id of
// the first attempt, except for a GET that is taken up again.
func (r *rig) failFirstAttempts(fault testenv.Fault) *atomic.Int32 {
	var seen sync.Map
	injected := new(atomic.Int32)
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		id := req.Header.Get("Amz-Sdk-Invocation-Id")
		if operation(req) == "get" {
			id = req.URL.Path
		}
		if _, again := seen.LoadOrStore(id, true); again {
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
			if fault == testenv.LoseResponse || fault == testenv.CutResponse {
				r.sweepAll() // empty multipart uploads whose ids were lost
			}
			r.wantClean()
		})
	}
}

func TestDamagedBytesAreRefused(t *testing.T) {
	r := newRig(t, 0)
	var damaged sync.Map
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		if _, again := damaged.LoadOrStore(req.Header.Get("Amz-Sdk-Invocation-Id"), true); !again && req.Method == http.MethodPut {
			body, _ := io.ReadAll(req.Body)
			body[len(body)/2] ^= 1
			req.Body = io.NopCloser(bytes.NewReader(body))
		}
		return testenv.Pass
	})
	for _, size := range []int{100, part + 100} {
		key, data := newKey(), storagetest.Bytes(1, size)
		must(t, r.Commit(t.Context(), r.stage(key, data)))
		r.wantFile(key, data)
	}
}

// From its nth request on, the node reaches the bucket no more: it has died.
func TestDeathAtEveryRequestOfACommit(t *testing.T) {
	r := newRig(t, 0)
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
		var requests atomic.Int32
		r.proxy.Inject(func(*http.Request) testenv.Fault {
			if requests.Add(1) >= n {
				return testenv.Deny
			}
			return testenv.Pass
		})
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
	_, err = r.other.bucket.startMultipart(t.Context(), filesDir+"dead", headers{}, checked)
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
	must(t, r.Close())
	r.wantClean()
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
		func() error { _, err := Open(t.Context(), r.server.URL("p"), Options{}); return err },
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

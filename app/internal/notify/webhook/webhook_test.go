package webhook

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"go.uber.org/goleak"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload/storage"
)

const secret = "0123456789abcdef"

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// rig is a store and an application, whose answer gives the status of each attempt.
type rig struct {
	*testing.T
	store  storage.Storage
	url    string
	events chan *manifest.Event
	errs   chan error
}

func newRig(t *testing.T, answer func(*http.Request) int) *rig {
	return newRigIn(t, t.TempDir(), answer)
}

func newRigIn(t *testing.T, dir string, answer func(*http.Request) int) *rig {
	disk, err := storage.OpenDisk(dir, storage.DiskOptions{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { disk.Close() })
	r := &rig{T: t, store: disk, events: make(chan *manifest.Event, 1000), errs: make(chan error, 1000)}
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		event, err := manifest.VerifyWebhook(req, secret)
		if err != nil || req.URL.Path != "/" {
			t.Errorf("a request for %s: %v", req.URL, err)
		}
		r.events <- event
		w.Header().Set("Location", "/elsewhere")
		status := answer(req)
		if status == http.StatusTooManyRequests {
			w.Header().Set("Retry-After", "1")
		}
		w.WriteHeader(status)
	}))
	t.Cleanup(s.Close)
	r.url = s.URL
	return r
}

func accept(*http.Request) int { return 204 }

func (r *rig) start(claims coord.Limiter) (d *Dispatcher, stop func()) {
	d, err := New(Options{
		Route: "/upload", Store: r.store, Target: config.Target{URL: r.url, Secret: secret, Timeout: config.Duration(time.Minute)}, Claims: claims,
		URL: func(info storage.Info) string { return "/files/" + info.Key },
		OnError: func(err error) {
			select {
			case r.errs <- err:
			default:
			}
		},
	})
	if err != nil {
		r.Fatal(err)
	}
	d.firstRetry, d.lastRetry, d.commitTime = 5*time.Millisecond, 20*time.Millisecond, 200*time.Millisecond
	ctx, cancel := context.WithCancel(r.Context())
	var wg sync.WaitGroup
	wg.Go(func() { d.Run(ctx) })
	r.Cleanup(wg.Wait)
	return d, func() { cancel(); wg.Wait() }
}

func (r *rig) stage(info storage.Info, content string) *storage.Entry {
	w, err := r.store.Create(r.Context(), storage.Hint{})
	if err != nil {
		r.Fatal(err)
	}
	io.WriteString(w, content)
	return &storage.Entry{Writer: w, Info: info}
}

func (r *rig) commit(entries ...*storage.Entry) {
	if err := r.store.Commit(r.Context(), entries...); err != nil {
		r.Fatal(err)
	}
}

// upload commits a file with its event, and returns the record and the file as stored.
func (r *rig) upload(route, key string) (*storage.Entry, []manifest.File) {
	file := r.stage(storage.Info{Key: key, ID: storage.NewID()}, "hello")
	describe := func() []manifest.File {
		return []manifest.File{{ID: file.Info.ID, Name: "é.txt", Key: file.Info.Key, URL: "/files/" + file.Info.Key}}
	}
	record, err := Stage(r.Context(), r.store, manifest.Event{
		Manifest: manifest.Manifest{Route: route, Owner: "ann", Files: describe()}, Fields: url.Values{"tag": {"a", "é"}},
	})
	if err != nil {
		r.Fatal(err)
	}
	r.commit(file, record)
	return record, describe()
}

func next[T any](r *rig, c chan T) (v T) {
	r.Helper()
	select {
	case v = <-c:
	case <-time.After(20 * time.Second):
		r.Fatal("nothing came")
	}
	return v
}

func (r *rig) awaitRecords(want int) {
	r.Helper()
	for deadline := time.Now().Add(20 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		var n int
		for range r.store.List(r.Context(), outboxDir) {
			n++
		}
		if n == want {
			return
		} else if time.Now().After(deadline) {
			r.Fatalf("%d records, want %d", n, want)
		}
	}
}

func TestRetriesUntilAccepted(t *testing.T) {
	var attempts atomic.Int32
	r := newRig(t, func(*http.Request) int { return []int{500, 307, 404, 200}[min(attempts.Add(1)-1, 3)] })
	d, stop := r.start(nil)
	record, files := r.upload("/upload", "a.txt")
	d.Notify(record, files)
	for range 4 {
		e := next(r, r.events)
		if ".outbox/"+e.ID != record.Info.Key || e.Owner != "ann" ||
			!reflect.DeepEqual(e.Files, files) || !reflect.DeepEqual(e.Fields, url.Values{"tag": {"a", "é"}}) {
			t.Errorf("got %+v", e)
		}
	}
	r.awaitRecords(0)
	if stop(); len(r.events) != 0 || len(r.errs) != 3 || len(d.pending) != 0 {
		t.Errorf("%d more events, %d errors, %d pending", len(r.events), len(r.errs), len(d.pending))
	}
}

func TestRetryAfter(t *testing.T) {
	const date = "Sun, 01 Mar 2026 12:00:00 GMT"
	for value, want := range map[string]time.Duration{
		"": 0, "soon": 0, "-5": 0, "120": 2 * time.Minute, "86400": time.Hour, strings.Repeat("9", 30): time.Hour,
		"Sun, 01 Mar 2026 12:00:30 GMT": 30 * time.Second, "Sun, 01 Mar 2026 11:00:00 GMT": 0, "Mon, 01 Mar 2027 12:00:00 GMT": time.Hour,
	} {
		if got := retryAfter(http.Header{"Retry-After": {value}, "Date": {date}}); got != want {
			t.Errorf("%q gives %v, want %v", value, got, want)
		}
	}

	attempts := make(chan time.Time, 100)
	r := newRig(t, func(*http.Request) int { attempts <- time.Now(); return http.StatusTooManyRequests })
	d, _ := r.start(nil)
	d.Notify(r.upload("/upload", "a.txt"))
	if first, second := next(r, attempts), next(r, attempts); second.Sub(first) < time.Second {
		t.Errorf("tried again after %v", second.Sub(first))
	}
}

func TestStandardWebhooksLibraryVerifies(t *testing.T) {
	r := newRig(t, func(req *http.Request) int {
		body, _ := io.ReadAll(req.Body)
		for key, valid := range map[string]bool{
			secret: true, "whsec_" + secret: true, "whsec_MDEyMzQ1Njc4OWFiY2RlZg==": true, "whsec_YW5vdGhlcg==": false,
		} {
			receiver, _ := standard.NewWebhook(key)
			if err := receiver.Verify(body, req.Header); (err == nil) != valid {
				t.Errorf("with %s: %v", key, err)
			}
		}
		if id := req.Header.Get("Webhook-Id"); !strings.HasPrefix(string(body), `{"id":"`+id+`"`) {
			t.Errorf("the id is %q", id)
		}
		return 204
	})
	r.upload("/upload", "a.txt")
	r.start(nil)
	r.awaitRecords(0)
}

// The fixture is the directory of a gateway that took a.txt twice while its
// application was down. The second file was renamed after its event was written.
func TestOutboxOfFormat1(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/format1")); err != nil {
		t.Fatal(err)
	}
	r := newRigIn(t, dir, accept)
	r.start(nil)
	titles := map[string]string{}
	for range 2 {
		e := next(r, r.events)
		f := e.Files[0]
		info, err := r.store.Stat(t.Context(), f.Key)
		if err != nil || info.ID != f.ID || f.Name != "a.txt" || f.Size != 5 || f.CRC32C != "9a71bb4c" || e.Owner != "ann" || e.Created.IsZero() {
			t.Errorf("got %+v: %v", e, err)
		}
		titles[e.Fields.Get("title")] = f.Key
	}
	if titles["première"] != "a.txt" || !strings.HasPrefix(titles["second"], "a_") {
		t.Errorf("got %v", titles)
	}
	r.awaitRecords(0)
}

func TestSurvivesARestart(t *testing.T) {
	var up atomic.Bool
	r := newRig(t, func(req *http.Request) int {
		if !up.Load() {
			<-req.Context().Done()
		}
		return 200
	})
	r.upload("/upload", "a.txt")
	_, stop := r.start(nil)
	first := next(r, r.events)
	stop()
	r.awaitRecords(1)
	up.Store(true)
	r.start(nil)
	if again := next(r, r.events); !reflect.DeepEqual(again, first) {
		t.Errorf("got %+v, then %+v", first, again)
	}
	r.awaitRecords(0)
}

func TestRenamedAndDeletedFiles(t *testing.T) {
	for _, key := range []string{"a.txt", "2026/03/a.txt"} {
		r := newRig(t, accept)
		_, deleted := r.upload("/upload", key)
		_, renamed := r.upload("/upload", key)
		r.store.Delete(t.Context(), key)
		r.commit(r.stage(storage.Info{Key: key, ID: storage.NewID()}, "someone else's"))
		deleted[0].Key, deleted[0].URL = "", ""
		r.start(nil)
		want := map[string]manifest.File{deleted[0].ID: deleted[0], renamed[0].ID: renamed[0]}
		for range 2 {
			if got := next(r, r.events).Files[0]; got != want[got.ID] || got.Key == key {
				t.Errorf("got %+v, want %+v", got, want[got.ID])
			}
		}
	}
}

func TestNodesShareABacklog(t *testing.T) {
	var running, most atomic.Int32
	r := newRig(t, func(*http.Request) int {
		if n := running.Add(1); n > 2*workers {
			most.Store(n)
		}
		defer running.Add(-1)
		time.Sleep(10 * time.Millisecond)
		return 200
	})
	for range 40 {
		r.upload("/upload", storage.NewID())
	}
	claims := coord.NewMemory()
	r.start(claims)
	r.start(claims)
	if r.awaitRecords(0); len(r.events) != 40 || most.Load() != 0 {
		t.Errorf("%d deliveries of 40 events; %d at once", len(r.events), most.Load())
	}
}

func TestStoredRecords(t *testing.T) {
	const version1 = `{"version":1,"event":{"id":"e1","created":"2026-03-01T12:00:00Z","route":"/upload","owner":"ann",` +
		`"request_id":"r1","files":[],"fields":{"a":["b"]}}}`
	r := newRig(t, accept)
	r.upload("/other", "a.txt")
	r.commit(
		r.stage(storage.Info{Key: ".outbox/e1", Route: "/upload"}, version1),
		r.stage(storage.Info{Key: ".outbox/uploaded", Route: "/upload", ID: storage.NewID()}, version1),
		r.stage(storage.Info{Key: ".outbox/newer", Route: "/upload"}, `{"version":2}`),
	)
	_, stop := r.start(nil)
	if e := next(r, r.events); e.ID != "e1" || e.RequestID != "r1" || e.Fields.Get("a") != "b" {
		t.Errorf("got %+v", e)
	}
	if err := next(r, r.errs); !strings.Contains(err.Error(), "version 2") {
		t.Errorf("got %v", err)
	}
	r.awaitRecords(3)
	if stop(); len(r.events) != 0 {
		t.Errorf("also delivered %+v", <-r.events)
	}
}

func TestFileThatWasNotStored(t *testing.T) {
	r := newRig(t, accept)
	files := []manifest.File{{Name: "discarded.txt"}}
	record, err := Stage(t.Context(), r.store, manifest.Event{Manifest: manifest.Manifest{Route: "/upload", Files: files}})
	if err != nil {
		t.Fatal(err)
	}
	r.commit(record)
	r.start(nil)
	if e := next(r, r.events); !reflect.DeepEqual(e.Files, files) {
		t.Errorf("got %+v", e)
	}
}

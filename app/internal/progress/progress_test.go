package progress

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/app/internal/front/fast"
	"github.com/sluice-gateway/sluice/upload"
)

func newHub(t *testing.T, store coord.ProgressStore) *Hub {
	h := New(store)
	h.poll, h.heartbeat = 2*time.Millisecond, 20*time.Millisecond
	t.Cleanup(h.Close)
	return h
}

// serve answers /OWNER/ID.
func serve(t *testing.T, h *Hub) (*fasthttp.Server, string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := &fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) {
		owner, id, _ := strings.Cut(string(ctx.Path()[1:]), "/")
		if err := h.Serve(fast.Exchange(ctx), owner, id); err != nil {
			ctx.SetStatusCode(upload.AsError(err).Status)
		}
	}}
	go s.Serve(l)
	t.Cleanup(func() { s.Shutdown() })
	return s, "http://" + l.Addr().String()
}

func get(t *testing.T, url, accept string) *http.Response {
	req, _ := http.NewRequest("GET", url, nil)
	req.Header.Set("Accept", accept)
	req.Close = true
	resp, err := (&http.Client{Timeout: 20 * time.Second}).Do(req)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { resp.Body.Close() })
	return resp
}

func await(t *testing.T, events *bufio.Scanner, want Status) {
	t.Helper()
	var got Status
	for events.Scan() {
		if data, ok := strings.CutPrefix(events.Text(), "data: "); ok {
			if got = (Status{}); json.Unmarshal([]byte(data), &got) == nil && got == want {
				return
			}
		}
	}
	t.Fatalf("the stream ended at %+v (%v), before %+v", got, events.Err(), want)
}

func wantEnd(t *testing.T, events *bufio.Scanner) {
	t.Helper()
	for events.Scan() {
	}
	if events.Err() != nil {
		t.Errorf("the stream did not end cleanly: %v", events.Err())
	}
}

func TestEventsFromAnotherNode(t *testing.T) {
	store := coord.NewMemory()
	_, url := serve(t, newHub(t, store))
	events := bufio.NewScanner(get(t, url+"/ann/id", eventStream).Body)
	await(t, events, Status{State: Waiting, Total: -1})

	tracker, _ := newHub(t, store).Start("ann", "id", 100)
	const name = "é\n\ndata: {}"
	tracker.Update(40, name)
	await(t, events, Status{State: Uploading, Received: 40, Total: 100, File: name})
	tracker.Finish(nil)
	tracker.Finish(errors.New("too late"))
	await(t, events, Status{State: Done, Received: 100, Total: 100, File: name})
	wantEnd(t, events)
}

func TestJSON(t *testing.T) {
	h := newHub(t, coord.NewMemory())
	_, url := serve(t, h)
	tracker, _ := h.Start("ann", "id", -1)
	tracker.Update(7, "a.txt")
	tracker.Finish(upload.TooLarge("file", 5))
	body, _ := io.ReadAll(get(t, url+"/ann/id", "*/*").Body)
	if want := `{"state":"failed","received":7,"total":-1,"file":"a.txt","error":"file_too_large"}` + "\n"; string(body) != want {
		t.Errorf("got %s", body)
	}
	for path, want := range map[string]int{
		"/bob/id": 404, "/ann/other": 404, "/ann/": 400, "/ann/a:b": 400, "/ann/a%20b": 400,
		"/ann/" + strings.Repeat("a", 128): 404, "/ann/" + strings.Repeat("a", 129): 400,
	} {
		if got := get(t, url+path, "*/*").StatusCode; got != want {
			t.Errorf("%s: got %d, want %d", path, got, want)
		}
	}
}

func TestEventsEnd(t *testing.T) {
	t.Run("at shutdown", func(t *testing.T) {
		s, url := serve(t, newHub(t, coord.NewMemory()))
		events := bufio.NewScanner(get(t, url+"/ann/id", eventStream).Body)
		s.Shutdown()
		wantEnd(t, events)
	})
	t.Run("when the client leaves", func(t *testing.T) {
		s, url := serve(t, newHub(t, coord.NewMemory()))
		get(t, url+"/ann/id", eventStream).Body.Close()
		for deadline := time.Now().Add(20 * time.Second); s.GetOpenConnectionsCount() > 0; time.Sleep(5 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("the stream goes on")
			}
		}
	})
	t.Run("when no upload comes", func(t *testing.T) {
		h := newHub(t, coord.NewMemory())
		h.patience = 10 * time.Millisecond
		_, url := serve(t, h)
		await(t, bufio.NewScanner(get(t, url+"/ann/id", eventStream).Body), Status{State: Failed, Total: -1, Error: "not_found"})
	})
	t.Run("when the upload's node dies", func(t *testing.T) {
		store := coord.NewMemory()
		h := newHub(t, store)
		h.lease = 10 * time.Millisecond
		_, url := serve(t, h)
		store.PutProgress(t.Context(), key("ann", "id"), []byte(`{"state":"uploading"}`), time.Hour)
		events := bufio.NewScanner(get(t, url+"/ann/id", eventStream).Body)
		store.PutProgress(t.Context(), key("ann", "id"), nil, 0)
		await(t, events, Status{State: Failed, Total: -1, Error: "progress_lost"})
	})
}

type stuckStore struct {
	coord.ProgressStore
	puts    atomic.Int32
	unstick chan struct{}
}

func (s *stuckStore) PutProgress(context.Context, string, []byte, time.Duration) error {
	s.puts.Add(1)
	<-s.unstick
	return errors.New("away")
}

func TestStuckStoreDoesNotHoldUpTheUpload(t *testing.T) {
	store := &stuckStore{unstick: make(chan struct{})}
	h := newHub(t, store)
	tracker, _ := h.Start("ann", "id", -1)
	if allocs := testing.AllocsPerRun(10000, func() { tracker.Update(5, "a.txt") }); allocs != 0 {
		t.Errorf("Update allocates %v times", allocs)
	}
	tracker.Finish(nil)
	if got, err := h.Get(t.Context(), "ann", "id"); got.State != Done || got.Total != 5 {
		t.Errorf("got %+v, %v", got, err)
	}
	close(store.unstick)
	if h.Close(); store.puts.Load() > 2 || len(h.running) != 0 {
		t.Errorf("%d writes, and %d trackers left", store.puts.Load(), len(h.running))
	}
}

func TestReusedIDShowsTheNewUpload(t *testing.T) {
	h := newHub(t, coord.NewMemory())
	old, _ := h.Start("ann", "id", 1)
	h.Start("ann", "id", 2)
	old.Finish(errors.New("cut"))
	time.Sleep(5 * h.poll)
	if got, _ := h.Get(t.Context(), "ann", "id"); got != (Status{State: Uploading, Total: 2}) {
		t.Errorf("got %+v", got)
	}
}

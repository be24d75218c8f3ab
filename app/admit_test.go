package app

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/progress"
)

func TestOwnersAreKeptApart(t *testing.T) {
	s := start(t, twoOwners)
	if r := s.put("/upload/a", "x").want(401); r.Header.Get("WWW-Authenticate") != "Bearer" {
		t.Errorf("got %v", r.Header)
	}
	s.dial("PUT", "/upload/a", 5, as("wrong-key-0123456789"), "Expect: 100-continue").reply().want(401)

	f := s.put("/upload/a", "x", as(annKey), "X-Progress-ID: p1").created().Files[0]
	for _, request := range [][2]string{{"GET", f.URL}, {"HEAD", f.URL}, {"DELETE", f.URL}, {"GET", "/progress/p1"}} {
		s.do(request[0], request[1], nil).want(401)
		s.do(request[0], request[1], nil, as(bobKey)).want(404)
	}
	s.get("/progress/p1", as(annKey)).want(200)
	token, err := SignDownload(secret, f.ID, time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	s.get(f.URL + "?token=" + token).want(200)
	s.do("DELETE", f.URL+"?token="+token, nil).want(403)
	s.do("DELETE", f.URL, nil, as(annKey)).want(204)

	for _, private := range []string{annKey, bobKey, "wrong-key", token, secret, f.ID} {
		if strings.Contains(s.Log.String(), private) {
			t.Errorf("the log holds %q", private)
		}
	}
}

func TestAFileKeepsItsRoutesAuthentication(t *testing.T) {
	s := start(t, twoOwners+"routes: [{path: /open, auth: {}}, {path: /upload}]")
	private, public := s.put("/upload/a", "x", as(annKey)).created().Files[0], s.put("/open/a", "x").created().Files[0]
	s.get(private.URL).want(401)
	s.get(public.URL).want(200)
	s.Stop()
	startIn(t, s.Dir, "routes: [{path: /renamed}]").get(private.URL).want(404)
}

func TestSignedURLNarrowsThePolicy(t *testing.T) {
	s := start(t, twoOwners)
	token, err := SignUpload(secret, UploadGrant{Route: "/upload", Owner: "cy", MaxSize: 100, Types: []string{"image/*"}, KeyPrefix: "u/cy"}, time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	if f := s.post("/upload?token="+token, formOf("f@a="+pngHead)).created().Files[0]; f.Key != "u/cy/"+f.ID {
		t.Errorf("the key is %q", f.Key)
	}
	s.post("/upload?token="+token, formOf("f@a="+pngHead+strings.Repeat("x", 100))).refused(413, "file_too_large", "100 bytes", "credentials' max_size")
	s.dial("PUT", "/upload/a?token="+token, 101, "Expect: 100-continue").reply().refused(413, "file_too_large", "credentials' max_size")
	s.do("POST", "/tus/?token="+token, nil, "Tus-Resumable: 1.0.0", "Upload-Length: 101").refused(413, "file_too_large", "credentials' max_size")
	s.put("/upload/a.png?token="+token, "MZ", "Content-Type: image/png").refused(415, "type_not_allowed", "credentials' types")
	s.wantFiles(1)
}

func TestTheRoutesOwnBoundsNameItsSettings(t *testing.T) {
	s := start(t, twoOwners+"routes: [{path: /upload, limits: {max_file_size: 50}, chain: [sniff: {allow: [image/gif]}, store]}]")
	token, err := SignUpload(secret, UploadGrant{Route: "/upload", Owner: "cy", MaxSize: 100, Types: []string{"image/*"}}, time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	s.put("/upload/a?token="+token, strings.Repeat("x", 51)).refused(413, "file_too_large", "(max_file_size)")
	s.put("/upload/a?token="+token, pngHead).refused(415, "type_not_allowed", "(sniff.allow)")
}

func TestEmptyCompressedFileCostsNoQuotaAfterARestart(t *testing.T) {
	const yaml = twoOwners + "routes: [{path: /upload, chain: [{quota: {owner: 100}}, compress, store]}]"
	s := start(t, yaml)
	s.put("/upload/a", "", as(annKey)).created()
	s.Stop()
	startIn(t, s.Dir, yaml).put("/upload/b", strings.Repeat("x", 100), as(annKey)).created()
}

func TestProgressBesideAnAnonymousRoute(t *testing.T) {
	s := start(t, twoOwners+"routes: [{path: /upload}, {path: /open, auth: {}}]")
	s.put("/open/a", "x", as(annKey), "X-Progress-ID: open").created()
	s.put("/upload/a", "x", as(annKey), "X-Progress-ID: own").created()
	s.get("/progress/open").want(200)
	s.get("/progress/open", as(annKey)).want(200)
	s.get("/progress/open", as("a-key-for-something-else")).want(200)
	s.get("/progress/own", as(annKey)).want(200)
	s.get("/progress/own", as(bobKey)).want(404)
	s.get("/progress/own").want(404)
	s.get("/progress/own", as("a-mistyped-key")).refused(401, "invalid_credentials")
}

func TestQuotaHoldsUnderConcurrencyAndRestart(t *testing.T) {
	const yaml = twoOwners + "routes: [{path: /upload, chain: [{quota: {owner: 1000}}, compress, store]}]"
	s := start(t, yaml)
	hundred := strings.Repeat("x", 100)
	first := s.put("/upload/a", hundred, as(annKey)).created().Files[0]
	var accepted atomic.Int32
	var wg sync.WaitGroup
	for range 30 {
		wg.Go(func() {
			req, _ := http.NewRequest("PUT", s.URL+"/upload/a", strings.NewReader(hundred))
			req.Header.Set("X-API-Key", annKey)
			if resp, err := s.Client.Do(req); err == nil && resp.Body.Close() == nil && resp.StatusCode == 201 {
				accepted.Add(1)
			}
		})
	}
	wg.Wait()
	if accepted.Load() != 9 {
		t.Errorf("%d of 30 were accepted, with room for 9", accepted.Load())
	}
	s.Stop()

	s = startIn(t, s.Dir, yaml)
	s.put("/upload/a", "x", as(annKey)).refused(413, "quota_exceeded")
	s.put("/upload/a", hundred, as(bobKey)).created()
	s.do("DELETE", first.URL, nil, as(annKey)).want(204)
	s.put("/upload/a", hundred+"x", as(annKey)).refused(413, "quota_exceeded")
	s.put("/upload/a", hundred, as(annKey)).created()
	s.wantFiles(11)
}

func TestRateAndConcurrency(t *testing.T) {
	s := start(t, twoOwners+"max_concurrent_uploads: 2\nroutes: [{path: /rate, limits: {rate: 2/h}}, {path: /one, limits: {max_uploads_per_client: 1}}]")
	hold := func(path, key string) *wire {
		w := s.dial("PUT", path, 1, as(key), "Expect: 100-continue")
		w.reply().want(100)
		return w
	}
	mustWait := func(r *reply, status int, code string) {
		t.Helper()
		if r.refused(status, code); r.Header.Get("Retry-After") == "" {
			t.Errorf("%s has no Retry-After", code)
		}
	}
	hold("/rate/a", annKey).send("x").reply().created() // counts once
	s.put("/rate/a", "x", as(annKey)).created()
	mustWait(s.put("/rate/a", "x", as(annKey)), 429, "rate_limited")
	s.put("/rate/a", "x", as(bobKey)).created()

	ann := hold("/one/a", annKey)
	mustWait(s.put("/one/a", "x", as(annKey)), 429, "too_many_uploads")
	bob := hold("/one/a", bobKey)
	mustWait(s.put("/rate/a", "x", as(bobKey)), 503, "overloaded")
	s.get("/healthz").want(200)

	// One finishes, and one leaves without ever reaching the handler.
	bob.send("x").reply().created()
	_ = ann.Close()
	s.wantFiles(4)
	s.put("/one/a", "x", as(annKey)).created()
}

func TestProgress(t *testing.T) {
	s := start(t, "")
	req, _ := http.NewRequest("GET", s.URL+"/progress/p1", nil)
	req.Header.Set("Accept", "text/event-stream")
	events, err := s.Client.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer events.Body.Close()

	w := s.dial("PUT", "/upload/a.bin?X-Progress-ID=p1", 20_000).send(strings.Repeat("x", 5000))
	eventually(t, "a quarter of the upload", func() bool {
		var got progress.Status
		_ = json.Unmarshal([]byte(s.get("/progress", "X-Progress-ID: p1").Text), &got)
		return got == progress.Status{State: progress.Uploading, Received: 5000, Total: 20_000, File: "a.bin"}
	})
	w.send(strings.Repeat("x", 15_000)).reply().created()
	if text, err := io.ReadAll(events.Body); err != nil || !strings.Contains(string(text), `"state":"done","received":20000`) {
		t.Errorf("the events are %s, %v", text, err)
	}

	s.post("/upload", "broken", "X-Progress-ID: p2").want(400)
	if text := s.get("/progress/p2").Text; !strings.Contains(text, `"error":"boundary_not_found"`) {
		t.Errorf("got %s", text)
	}
	start(t, "progress: false").get("/progress/p1").want(404)
}

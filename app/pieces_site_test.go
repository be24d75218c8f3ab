package app

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

const joining = "routes: [{path: /upload, relay: true, pieces: join"

func (s *server) wantNothingWaiting() {
	s.t.Helper()
	s.wantFiles(0)
	eventually(s.t, "no bytes to be left", func() bool { return len(s.filesIn("partials/data")) == 0 })
}

func TestTheApplicationGetsAJoinedFileInOneForm(t *testing.T) {
	s, a := inFront(t, "cors: {origins: ['*']}\n"+joining+"}]")
	whole := func(text string, fields ...string) string {
		return strings.Replace(formOf(fields...), "application/octet-stream\r\n\r\n", "text/plain\r\n\r\n"+text, 1)
	}
	arrived := func(r *reply, want string) {
		t.Helper()
		got := a.last.Swap(nil)
		if r.want(200).Text != "the application" || r.Header.Get("Set-Cookie") != "a=1" || a.calls.Swap(0) != 1 {
			t.Fatalf("the client got %q with %v", r.Text, r.Header)
		}
		if got.form() != want || got.ContentLength != int64(len(got.body)) || got.Header.Get("Content-Range") != "" || got.RequestURI != "/upload" {
			t.Errorf("the application got %s %v\n%q, want\n%q", got.RequestURI, got.Header, got.form(), want)
		}
		s.wantNothingWaiting()
	}
	f := series{server: s, text: "aaaabbbbc", id: someUUID}
	for _, send := range []func(int) *reply{f.dropzone, f.uploady} {
		if r := send(2).want(200); r.Text != `{"complete":false}`+"\n" || r.Header.Get("Access-Control-Allow-Origin") != "*" {
			t.Errorf("a piece got %s with %v", r.Text, r.Header)
		}
		send(0).want(200)
		arrived(send(1), whole(f.text, "album=7", "file@a.txt="))
	}
	if r := f.dropzone(1).want(200); !strings.Contains(r.Text, `"complete":true`) || a.calls.Load() != 0 {
		t.Errorf("the last piece, sent again, got %s after %d calls", r.Text, a.calls.Load())
	}

	plupload := func(n string) *reply {
		return s.post("/upload?chunks=2&sluice_id="+someUUID, formOf("name=a.txt", "chunk="+n, "t=\xe9", "doc@blob="+n, "t=2"))
	}
	plupload("0").want(200)
	arrived(plupload("1"), whole("01", "name=a.txt", "t=\xe9", "doc@a.txt=", "t=2"))

	f.id = "9-atxt"
	f.ask(0).want(204)
	f.sends(0, 1)
	arrived(f.flow(2), whole(f.text, "file@a.txt="))

	ordinary := formOf("chunk=big", "f@a=x", "g@b=y")
	arrived(s.post("/upload", ordinary), ordinary)
	if s.get("/upload?chunk=1").Text != "the application" {
		t.Error("a page did not reach the application")
	}
}

func TestPiecesAtOnceReachTheApplicationOnce(t *testing.T) {
	s, a := inFront(t, joining+"}]")
	f := series{server: s, text: strings.Repeat("abcdefghijk", 5), id: someUUID}
	var running sync.WaitGroup
	for n := range 2 * f.count() {
		running.Go(func() {
			if r := f.webUploader(n / 2); r.StatusCode != 200 {
				t.Errorf("piece %d: %s", n/2, r.Text)
			}
		})
	}
	if running.Wait(); a.calls.Load() != 1 || !strings.Contains(a.last.Load().body, f.text) {
		t.Errorf("the application had %d calls", a.calls.Load())
	}
	s.wantNothingWaiting()
}

func TestAJoinedFileWaitsOnlyWhileItsFormMayComeAgain(t *testing.T) {
	var status, calls atomic.Int32
	b := backend(t, func(w http.ResponseWriter, r *http.Request) {
		calls.Add(1)
		io.Copy(io.Discard, r.Body)
		w.WriteHeader(int(status.Load()))
	})
	s := start(t, "upstream: "+b.URL+"\n"+joining+"}]")
	for i, final := range []int{201, 302, 403} {
		f := series{server: s, text: "aaaab", id: someUUID[:35] + string(rune('0'+i))}
		f.dropzone(0).want(200)
		for _, answer := range []int{503, 429, 307, final} {
			status.Store(int32(answer))
			f.dropzone(1).want(answer)
		}
		if s.wantNothingWaiting(); final == 201 {
			f.dropzone(1).want(200)
		} else {
			f.dropzone(1).refused(410, "upload_refused", "the application has had the form")
		}
		if n := calls.Swap(0); n != 4 {
			t.Errorf("the application had %d calls", n)
		}
	}
}

func TestARelayingRouteJudgesTheJoinedFile(t *testing.T) {
	s, a := inFront(t, "spool: {size: 1MiB}\n"+joining+", chain: [sniff: {deny: [image/png]}]}]")
	f := series{server: s, text: pngHead, id: someUUID}
	f.sends(0, 1, 2)
	f.flow(3).want(415)
	f.flow(3).refused(410, "upload_refused")
	s.wantNothingWaiting()

	s.put("/upload", "x", "Content-Range: bytes 0-0/2").refused(400, "unjoinable_piece", "form")
	s.post("/upload", formOf("filepond={}"), "Upload-Length: 9").refused(400, "unjoinable_piece", "chunkUploads")
	s.post("/upload", formOf("f@a=x", "chunk_index=0", "total_chunks=2")).refused(400, "unjoinable_piece")

	large := func(name, total string) *reply {
		return s.post("/upload", formOf("file@"+name+"="+strings.Repeat("x", 1000)), "Content-Range: bytes 0-999/"+total)
	}
	large("a", "2000000").refused(413, "request_too_large", "spool.size")
	large("b", "600000").want(200)
	large("c", "600000").refused(503, "spool_full")
	for _, name := range strings.Fields("d e f g h i") { // each takes 64 KiB
		large(name, "2000").want(200)
	}
	large("j", "2000").refused(503, "spool_full")
	if a.calls.Load() != 0 {
		t.Errorf("the application had %d calls", a.calls.Load())
	}
}

func TestPiecesPassUnlessTheirRouteJoins(t *testing.T) {
	s, a := inFront(t, "routes: [{path: /upload, relay: true}, {path: /*, pieces: join}]")
	f := series{server: s, text: "aaaab", id: someUUID}
	if f.ask(0).Text != "the application" || f.dropzone(0).Text != "the application" || !strings.Contains(a.last.Load().body, "dzuuid") {
		t.Errorf("the application got %q", a.last.Load().body)
	}

	// A page of the application's would tell the library that the piece is here.
	s, _ = inFront(t, "routes: [{path: '/{any}', chain: [store]}]")
	f.server = s
	f.ask(0).want(204)
	f.sends(0)
	f.flow(1).want(201)
}

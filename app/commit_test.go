package app

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app/manifest"
)

func backend(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	b := httptest.NewServer(handler)
	t.Cleanup(b.Close)
	return b
}

func TestForwarding(t *testing.T) {
	release := make(chan struct{})
	defer close(release)
	b := backend(t, func(w http.ResponseWriter, r *http.Request) {
		m, err := manifest.Verify(r, secret)
		if err != nil {
			t.Error(err)
			return
		}
		body, _ := io.ReadAll(r.Body)
		_, fields, _ := strings.Cut(string(body), "&")
		switch r.Header.Get("X-Answer") {
		case "refuse":
			http.Error(w, "no thanks", http.StatusTeapot)
		case "hang":
			<-release
		default:
			_, _ = io.WriteString(w, m.Owner+" "+m.Files[0].Name+" "+fields+" "+m.Files[0].URL)
		}
	})
	s := start(t, twoOwners+"routes: [{path: /upload, chain: [{quota: {owner: 3}}, store], forward: {url: '"+b.URL+"', secret: "+secret+", timeout: 1s}}]")
	form := formOf("a=1", "sluice_manifest={}", "f@x.txt=1", "b=é", "a=2")
	url, ok := strings.CutPrefix(s.post("/upload", form, as(annKey)).want(200).Text, "ann x.txt a=1&b=%C3%A9&a=2 ")
	if !ok {
		t.Fatalf("the application saw %s", url)
	}
	s.get(url, as(annKey)).want(200)

	for range 3 { // each refusal gives its share of the quota back
		if r := s.post("/upload", form, as(annKey), "X-Answer: refuse").want(418); r.Text != "no thanks\n" {
			t.Errorf("got %q", r.Text)
		}
	}
	s.wantFiles(1)
	s.post("/upload", form, as(annKey), "X-Answer: hang").refused(504, "backend_timeout")
	s.wantFiles(2) // the application may have recorded it
	_ = b.Listener.Close()
	s.post("/upload", form, as(annKey)).refused(502, "backend_unreachable")
	s.wantFiles(2)
}

func TestWebhookOutlivesARestart(t *testing.T) {
	for _, keeper := range []string{"store", "discard"} {
		var up atomic.Bool
		events := make(chan *manifest.Event, 8)
		b := backend(t, func(w http.ResponseWriter, r *http.Request) {
			if event, err := manifest.VerifyWebhook(r, secret); err == nil && up.Load() {
				events <- event
			} else {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
		})
		yaml := "routes: [{path: /upload, key: '{name}', chain: [" + keeper + "], webhook: {url: '" + b.URL + "', secret: " + secret + "}}]"
		s := start(t, yaml)
		sent := s.post("/upload", formOf("f@a.txt=x", "title=hi")).created().Files[0]
		s.Stop()
		up.Store(true)
		s = startIn(t, s.Dir, yaml)
		select {
		case event := <-events:
			if event.Files[0] != sent || event.Fields.Get("title") != "hi" {
				t.Errorf("got %+v, want %+v", event, sent)
			}
		case <-time.After(20 * time.Second):
			t.Fatal("no webhook")
		}
		eventually(t, "an empty outbox", func() bool { return len(s.filesIn("files/.outbox")) == 0 })
	}
}

func TestPlainFormIsRedirected(t *testing.T) {
	s := start(t, "routes: [{path: /upload, redirect: 'https://app.example/thanks'}]")
	const browser = "Accept: text/html,application/xhtml+xml,*/*;q=0.8"
	if r := s.post("/upload", formOf("f@a=x"), browser).want(303); r.Header.Get("Location") != "https://app.example/thanks" {
		t.Errorf("got %v", r.Header)
	}
	s.post("/upload", formOf("f@a=x")).created()
	s.post("/upload", "broken", browser).want(400)
	s.wantFiles(2)
}

package app

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
)

// heldApplication answers at once, but for the first request that picks, which it
// announces on arrived and keeps until release is closed.
func heldApplication(t *testing.T, picks func(*http.Request) bool, answer func(w http.ResponseWriter, r *http.Request, held bool)) (url string, arrived, release chan struct{}) {
	arrived, release = make(chan struct{}), make(chan struct{})
	var taken atomic.Bool
	application := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		held := picks(r) && taken.CompareAndSwap(false, true)
		if held {
			close(arrived)
			<-release
		}
		answer(w, r, held)
	}))
	t.Cleanup(application.Close)
	return application.URL, arrived, release
}

func TestSlowDeleteSparesALaterFileUnderTheSameKey(t *testing.T) {
	url, arrived, release := heldApplication(t,
		func(r *http.Request) bool { return r.Header.Get("Sluice-Action") == "delete" },
		func(w http.ResponseWriter, r *http.Request, _ bool) {
			w.Header().Set("Sluice-Owner", r.Header.Get("User"))
		})
	s := start(t, "auth: {ask: {url: '"+url+"', timeout: 1m}}\nroutes: [{path: /upload, key: '{name}'}]")
	anns := s.put("/upload/a.txt", "ann's", "User: ann").created().Files[0]

	slow := s.dial("DELETE", anns.URL, 0, "User: ann")
	<-arrived
	s.do("DELETE", anns.URL, nil, "User: ann").want(204)
	bobs := s.put("/upload/a.txt", "bob's", "User: bob").created().Files[0]
	close(release)
	if got := slow.reply(); got.StatusCode != 404 || bobs.Key != anns.Key {
		t.Errorf("the slow delete got %d; the keys are %q and %q", got.StatusCode, anns.Key, bobs.Key)
	}
	s.get(bobs.URL, "User: bob").want(200)
}

func TestRefusalSparesALaterFileUnderTheSameKey(t *testing.T) {
	url, arrived, release := heldApplication(t,
		func(*http.Request) bool { return true },
		func(w http.ResponseWriter, _ *http.Request, held bool) {
			if held {
				w.WriteHeader(http.StatusConflict)
			}
		})
	s := start(t, "routes: [{path: /upload, key: '{name}', forward: {url: '"+url+"', secret: "+secret+"}}]")
	refused := s.dial("PUT", "/upload/a.txt", 5).send("first")
	<-arrived
	if err := s.stores[0].Delete(t.Context(), "a.txt"); err != nil { // as an application that tidies up does
		t.Error(err)
	}
	s.put("/upload/a.txt", "second").want(200)
	close(release)
	refused.reply().want(409)
	s.wantFiles(1)
}

func TestLogNeverHoldsAWholeID(t *testing.T) {
	s := start(t, "cors: {origins: ['*']}")
	file := s.put("/upload/a", "x").created().Files[0]
	const progressID = "a-progress-id-that-is-hard-to-guess"
	for _, path := range []string{file.URL, "/tus/" + file.ID, "/edge" + file.URL, "/progress/" + progressID} {
		s.do("OPTIONS", path, nil, "Origin: https://app.example", "Access-Control-Request-Method: DELETE").want(204)
		s.do("PUT", path, nil)
		s.do("POST", path, nil)
	}
	s.Stop()
	if log := s.Log.String(); strings.Contains(log, file.ID[:9]) || strings.Contains(log, progressID) || !strings.Contains(log, "/edge/files/"+file.ID[:8]+"...") {
		t.Error("the log has a whole id, or not the start of one")
	}
}

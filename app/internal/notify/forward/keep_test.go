package forward

import (
	"io"
	"net/http"
	"slices"
	"testing"

	"github.com/sluice-gateway/sluice/app/manifest"
)

func TestNamedFiles(t *testing.T) {
	req := Request{Manifest: manifest.Manifest{Files: []manifest.File{{ID: "aa"}, {ID: "bb"}, {ID: "cc"}}}}
	for _, c := range []struct {
		status   int
		lines    []string
		cut      bool
		want     Outcome
		unwanted []string
	}{
		{status: 200, lines: []string{"none"}, want: Refused},
		{status: 302, lines: []string{""}, want: Refused},
		{status: 500, lines: []string{"All"}, want: Accepted},
		{status: 422, lines: []string{"bb"}, want: Accepted, unwanted: []string{"aa", "cc"}},
		{status: 200, lines: []string{"cc ,", "none", "AA,aa"}, want: Accepted, unwanted: []string{"bb"}},
		{status: 200, lines: []string{"bb"}, cut: true, want: Accepted, unwanted: []string{"aa", "cc"}},
		{status: 200, lines: []string{"aa bb"}, want: Unknown},
		{status: 400, lines: []string{"aa, dd"}, want: Unknown},
		{status: 200, want: Accepted},
		{status: 302, want: Accepted},
		{status: 413, want: Refused},
		{status: 500, want: Unknown},
		{status: 504, want: Unknown},
	} {
		f := backend(t, "/", func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get(modeHeader) != "named" {
				t.Errorf("the application got %v", r.Header)
			}
			w.Header()[manifest.KeepHeader] = c.lines
			if c.cut {
				w.Header().Set("Content-Length", "100")
			}
			w.WriteHeader(c.status)
		})
		f.target.KeepFiles = "named"
		got := f.Send(t.Context(), req)
		if got.Outcome != c.want || !slices.Equal(got.Unwanted, c.unwanted) || (got.Err != nil) != (c.cut || c.want == Unknown) {
			t.Errorf("%d with %q: %+v", c.status, c.lines, got)
		}
		if a := got.Answer; a != nil && (a.Status != c.status || a.Header[manifest.KeepHeader] != nil) {
			t.Errorf("%d with %q: the client gets %+v", c.status, c.lines, a)
		}
	}
}

func TestKeepPath(t *testing.T) {
	f := backend(t, "/my%2Fsite/?app=1", func(w http.ResponseWriter, r *http.Request) { io.WriteString(w, r.Method+" "+r.RequestURI) })
	f.target.KeepPath = true
	at := func(path string) Request { return Request{Manifest: manifest.Manifest{Method: "PATCH", Path: path}} }
	for path, want := range map[string]string{
		"/docs/7/edit/": "/docs/7/edit/", "/a%2Fb/%c3%a9": "/a%2Fb/%c3%a9", "/a%2Fb/é {1}": "/a%2Fb/%C3%A9%20%7B1%7D",
		"/100%": "/100%25", "/\xff": "/%FF", "//x;y=1/.a/..b": "//x;y=1/.a/..b",
	} {
		if got := string(send(t, f, at(path)).Body); got != "PATCH /my%2Fsite"+want+"?app=1" {
			t.Errorf("%s became %s", path, got)
		}
	}
	for _, path := range []string{"/a/..", "/a/../b", "/a/%2e%2E/b", "/a%2F..%2Fb", `/a\..\b`, "/a/..;/b", "/./a"} {
		if got := f.Send(t.Context(), at(path)); got.Outcome != Unreached || got.Err == nil {
			t.Errorf("%s: %+v", path, got)
		}
	}
	for signedURLs, want := range map[bool]string{false: "?app=1&token=t", true: "?app=1"} {
		req := at("/a")
		req.Query, req.SignedURLs = "token=t", signedURLs
		if got := string(send(t, f, req).Body); got != "PATCH /my%2Fsite/a"+want {
			t.Errorf("with signed URLs %v, the target is %s", signedURLs, got)
		}
	}
}

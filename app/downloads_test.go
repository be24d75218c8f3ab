package app

import (
	"context"
	"errors"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

func (r *reply) has(lines ...string) *reply {
	r.t.Helper()
	for _, line := range lines {
		if name, want, _ := strings.Cut(line, ": "); strings.Join(r.Header.Values(name), ", ") != want {
			r.t.Errorf("%s: %s is %q, not %q", r.Request.URL.Path, name, r.Header.Values(name), want)
		}
	}
	return r
}

func TestPublicFileIsReadByAllAndDeletedByItsOwner(t *testing.T) {
	s := start(t, twoOwners+"routes: [{path: /photos, download: {public: true, inline: true, max_age: 1h}}, {path: /private}]")
	photo := s.put("/photos/a.png", "picture", as(annKey), "Content-Type: image/png").created().Files[0]
	private := s.put("/private/a.png", "picture", as(annKey), "Content-Type: image/png").created().Files[0]

	const cached = "Cache-Control: public, max-age=3600"
	got := s.get(photo.URL).want(200).has(cached, "Content-Type: image/png", `Content-Disposition: inline; filename="a.png"`, "Vary: ")
	s.get(photo.URL, as("a-key-that-is-not-valid"), "If-None-Match: "+got.Header.Get("ETag")).want(304).has(cached)
	s.get(photo.URL, "Range: bytes=99-").want(416).has("Cache-Control: no-store")
	s.get(private.URL).want(401)
	s.get(private.URL, as(annKey)).want(200).has("Cache-Control: private, no-cache", `Content-Disposition: attachment; filename="a.png"`)

	s.do("DELETE", photo.URL, nil).want(401)
	s.do("DELETE", photo.URL, nil, as(bobKey)).want(404)
	s.do("DELETE", photo.URL, nil, as(annKey)).want(204)
	s.get(photo.URL).want(404).has("Cache-Control: no-store")
}

func TestOnlyPassiveTypesAreInline(t *testing.T) {
	s := start(t, "routes: [{path: /upload, download: {inline: true}}]")
	for want, types := range map[string][]string{
		"inline": {"image/jpeg", "IMAGE/PNG", "audio/mpeg", "video/mp4", "text/plain; charset=utf-8"},
		"attachment": {
			"text/html", "image/svg+xml", "image/svg", "text/xml", "application/xhtml+xml", "text/javascript", "application/pdf",
			"audio/x-mpegurl", "text/csv", "application/octet-stream", "image/*", "image/png, text/html", "",
		},
	} {
		for _, declared := range types {
			got := s.get(s.put("/upload/a.png", "<script>", "Content-Type: "+declared).created().Files[0].URL).has("X-Content-Type-Options: nosniff")
			policy, served := got.Header.Get("Content-Security-Policy"), got.Header.Get("Content-Type")
			if !strings.HasPrefix(got.Header.Get("Content-Disposition"), want+";") || strings.Contains(served, "html") ||
				!strings.Contains(policy, "; sandbox") || strings.Contains(policy, "script") {
				t.Errorf("%q is served with %v", declared, got.Header)
			}
		}
	}
}

func TestCachesKeepToAFilesReadersAndLife(t *testing.T) {
	s := start(t, twoOwners+`routes:
  - {path: /private, download: {max_age: 1h}}
  - {path: /open, auth: {}, download: {max_age: 1h}}
  - {path: /brief, expire_after: 10m, download: {public: true, max_age: 1h}}
  - {path: /checked, download: {public: true}}`)
	get := func(route string) *reply {
		return s.get(s.put(route+"/a", "x", as(annKey)).created().Files[0].URL, as(annKey)).want(200)
	}
	get("/private").has("Cache-Control: private, max-age=3600", "Vary: Authorization, X-Api-Key, Cookie")
	get("/open").has("Cache-Control: private, max-age=3600")
	get("/checked").has("Cache-Control: public, no-cache")
	got := get("/brief").Header.Get("Cache-Control")
	if age, _ := time.ParseDuration(strings.TrimPrefix(got, "public, max-age=") + "s"); age < 5*time.Minute || age > 10*time.Minute {
		t.Errorf("a file that expires in 10m has %q", got)
	}
}

func TestStandInRouteMakesNothingPublic(t *testing.T) {
	s := start(t, twoOwners+"routes: [{path: /private}]")
	file := s.put("/private/a", "x", as(annKey)).created().Files[0]
	s.Stop()
	s = startIn(t, s.Dir, twoOwners+"routes: [{path: /photos, download: {public: true, max_age: 1h}}]")
	s.get(file.URL).want(401)
	s.get(file.URL, as(annKey)).want(200).has("Cache-Control: private, max-age=3600")
}

func TestFileOfNoKnownRouteNeedsCredentials(t *testing.T) {
	disk, id := openDisk(t), storage.NewID()
	plant(t, disk, storage.Info{ID: id, Key: id})
	s := start(t, twoOwners+"routes: [{path: /open, auth: {}, download: {public: true}}, {path: /private}]", Options{Storage: disk})
	s.get("/files/" + id).want(401)
	s.do("DELETE", "/files/"+id, nil).want(401)
	s.get("/files/"+id, as(annKey)).want(404)
	token, _ := SignDownload(secret, id, time.Hour)
	s.get("/files/" + id + "?token=" + token).want(200).has("Cache-Control: private, no-cache")
}

func TestRouteForbidsDeleting(t *testing.T) {
	s := start(t, twoOwners+"routes: [{path: /upload, delete: false}]")
	created := s.do("POST", "/tus/", strings.NewReader("x"), as(annKey), "Tus-Resumable: 1.0.0", "Upload-Length: 1",
		"Content-Type: application/offset+octet-stream").want(201)
	file := created.Header.Get("Content-Location")
	for _, path := range []string{file, created.Header.Get("Location")} {
		s.do("DELETE", path, nil, as(annKey), "Tus-Resumable: 1.0.0").want(403)
	}
	s.get(file, as(annKey)).want(200)
}

// signingStore writes what it was asked into the URL.
type signingStore struct{ storage.Storage }

func (signingStore) SignURL(_ context.Context, key string, o storage.URLOptions) (string, error) {
	if strings.HasPrefix(key, "unsigned/") {
		return "", errors.ErrUnsupported
	}
	return "https://bucket.example/" + key + "?" + url.Values{"o": {o.Lifetime.String(), o.ContentType, o.ContentDisposition, o.CacheControl}}.Encode(), nil
}

func TestLargeFileIsLeftToTheStore(t *testing.T) {
	s := start(t, twoOwners+`routes:
  - {path: /upload, download: {redirect_above: 5, max_age: 1h, inline: true}}
  - {path: /named, download: {redirect_above: 5}, key: '{name}'}
  - {path: /unsigned, download: {redirect_above: 5}, key: 'unsigned/{id}'}
  - {path: /packed, download: {redirect_above: 5}, chain: [compress, store]}
  - {path: /plain}`, Options{Storage: signingStore{openDisk(t)}})
	long := strings.Repeat("long", 1000)
	file := s.put("/upload/a.html", long, as(annKey), "Content-Type: text/html").created().Files[0]
	asked := url.Values{"o": {"15m0s", "application/octet-stream", `attachment; filename="a.html"`, "private, max-age=900"}}
	s.get(file.URL, as(annKey), "Range: bytes=1-").want(302).
		has("Location: https://bucket.example/"+file.Key+"?"+asked.Encode(), "Cache-Control: private, no-store")
	s.get(file.URL).want(401)
	s.get(file.URL, as(bobKey)).want(404)
	tag := s.do("HEAD", file.URL, nil, as(annKey)).want(200).Header.Get("ETag")
	s.get(file.URL, as(annKey), "If-None-Match: "+tag).want(304)
	s.get(file.URL, as(annKey), "If-Match: "+tag).want(200)
	s.get(file.URL+"?redirect=false", as(annKey)).want(200)

	for route, content := range map[string]string{"/upload": "small", "/named": long, "/unsigned": long, "/packed": long, "/plain": long} {
		if got := s.get(s.put(route+"/a.txt", content, as(annKey)).created().Files[0].URL, as(annKey)); got.StatusCode != 200 || got.Text != content {
			t.Errorf("%s: got %d with %d bytes", route, got.StatusCode, len(got.Text))
		}
	}
}

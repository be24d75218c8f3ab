package app

import (
	"context"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"path"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage"
)

const tusVersion = "Tus-Resumable: 1.0.0"

func (s *server) create(headers ...string) string {
	s.t.Helper()
	return s.do("POST", "/tus/", nil, append(headers, tusVersion)...).want(201).Header.Get("Location")
}

func (s *server) patch(url string, offset int, content string, headers ...string) *reply {
	s.t.Helper()
	return s.do("PATCH", url, strings.NewReader(content), append(headers, tusVersion, offsetStream, fmt.Sprint("Upload-Offset: ", offset))...)
}

func (s *server) head(url string, headers ...string) *reply {
	s.t.Helper()
	return s.do("HEAD", url, nil, append(headers, tusVersion)...)
}

// forwarding starts a gateway whose application answers with the status that
// X-Answer names, or cuts the connection for 0.
func forwarding(t *testing.T, more string) *server {
	b := backend(t, func(w http.ResponseWriter, r *http.Request) {
		var status int
		if fmt.Sscan(r.Header.Get("X-Answer"), &status); status == 0 {
			panic(http.ErrAbortHandler)
		}
		w.Header().Set("Location", "/login")
		w.Header().Set("X-Doc-Id", "7")
		w.Header().Set("Access-Control-Expose-Headers", "X-Doc-Id")
		w.WriteHeader(status)
	})
	return start(t, twoOwners+"cors: {origins: [https://app.example]}\n"+
		"routes: [{path: /upload, chain: [{quota: {owner: 9}}, store], forward: {url: '"+b.URL+"', secret: "+secret+more+"}}]")
}

func TestAFileThatMayBeRecordedSurvivesEveryLaterAttempt(t *testing.T) {
	for _, later := range []string{"409", "500", "401"} {
		s := forwarding(t, "")
		url := s.create("Upload-Length: 5", as(annKey))
		s.patch(url, 0, "hello", as(annKey), "X-Answer: 0").want(502)
		for range 2 {
			if r := s.head(url, as(annKey), "X-Answer: "+later); r.StatusCode < 400 {
				t.Errorf("after a %s, HEAD says %d", later, r.StatusCode)
			}
			if got := s.get("/files/"+path.Base(url), as(annKey)).want(200).Text; got != "hello" {
				t.Errorf("the file holds %q", got)
			}
		}
		s.put("/upload/b", "12345", as(annKey), "X-Answer: 200").refused(413, "quota_exceeded")
		s.put("/upload/b", "1234", as(annKey), "X-Answer: 200").want(200)
	}
}

// pausingStore has no Remove, and holds its first Delete until resume is closed.
type pausingStore struct {
	storage.Resumer
	paused, resume chan struct{}
	taken          atomic.Bool
}

func (s *pausingStore) Delete(ctx context.Context, key string) error {
	if s.taken.CompareAndSwap(false, true) {
		close(s.paused)
		<-s.resume
	}
	return s.Resumer.Delete(ctx, key)
}

func openDisk(t *testing.T) *storage.Disk {
	disk, err := storage.OpenDisk(t.TempDir(), storage.DiskOptions{NoSync: true})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { disk.Close() })
	return disk
}

func TestTerminationSparesALaterFileUnderTheSameKey(t *testing.T) {
	store := &pausingStore{Resumer: openDisk(t), paused: make(chan struct{}), resume: make(chan struct{})}
	s := start(t, "routes: [{path: /upload, key: '{name}'}]", Options{Storage: store})
	url := s.create("Upload-Length: 3", "Upload-Metadata: filename YQ==")
	old := s.patch(url, 0, "old").want(204).Header.Get("Content-Location")

	terminating := s.dial("DELETE", url, 0, tusVersion)
	<-store.paused
	deleting := s.dial("DELETE", old, 0)
	time.Sleep(100 * time.Millisecond) // in which a delete that did not wait its turn would free the key
	later := s.put("/upload/a", "new").created().Files[0]
	close(store.resume)
	terminating.reply().want(204)
	deleting.reply().want(404)
	if got := s.get(later.URL).want(200).Text; got != "new" {
		t.Errorf("the later file holds %q", got)
	}
}

func TestFreshCredentialsFinishAnUpload(t *testing.T) {
	s := forwarding(t, "")
	url := s.create("Upload-Length: 5", as(annKey))
	s.patch(url, 0, "hello", as(annKey), "X-Answer: 401").want(401)
	s.head(url, as(annKey), "X-Answer: 401").want(423)
	s.wantFiles(0)
	r := s.patch(url, 5, "", as(annKey), "X-Answer: 201", "Origin: https://app.example").want(204)
	if exposed := strings.Join(r.Header.Values("Access-Control-Expose-Headers"), ","); r.Header.Get("X-Doc-Id") != "7" ||
		!strings.Contains(exposed, "X-Doc-Id") || !strings.Contains(exposed, "Upload-Offset") {
		t.Errorf("the answer has %v", r.Header)
	}
	s.get(r.Header.Get("Content-Location"), as(annKey)).want(200)
}

func TestARedirectIsNoSuccessUnlessTheRouteSaysSo(t *testing.T) {
	for setting, want := range map[string]struct{ status, files int }{"": {403, 1}, ", redirect_means: failure": {403, 0}, ", redirect_means: success": {204, 1}} {
		s := forwarding(t, setting)
		url := s.create("Upload-Length: 5", as(annKey))
		s.patch(url, 0, "hello", as(annKey), "X-Answer: 302").want(want.status)
		s.wantFiles(want.files)
		if want.status != 204 {
			s.head(url, as(annKey), "X-Answer: 302").want(423)
		}
		s.head(url, as(annKey), "X-Answer: 200").want(200) // after a login
		s.wantFiles(1)
	}
}

func TestHeadWaitsOutAFailure(t *testing.T) {
	var down atomic.Bool
	b := backend(t, func(w http.ResponseWriter, r *http.Request) {
		if w.Header().Set("Sluice-Owner", "ann"); down.Load() {
			w.WriteHeader(500)
		}
	})
	admin := testenv.FreeAddr(t)
	store := &failingStore{Resumer: openDisk(t), err: fmt.Errorf("%s: %w", faultText, storage.ErrUnavailable)}
	s := start(t, "admin_listen: "+admin+"\nauth: {ask: {url: '"+b.URL+"'}}", Options{Storage: store})
	url := s.create("Upload-Length: 5")
	down.Store(true)
	s.head(url).want(423)
	down.Store(false)
	store.wire.arm(1)
	s.head(url).want(423)
	s.head(url).want(200)
	if log := s.Log.String(); strings.Count(log, `"level":"error"`) != 2 || !strings.Contains(log, faultText) {
		t.Errorf("the log lacks the two failures, or a cause")
	}
	if s.URL = "http://" + admin; !strings.Contains(s.get("/metrics").Text, `sluice_failures_total{route="/tus"} 2`) {
		t.Error("the failures were not counted")
	}
}

func TestAnUploadIsRefusedAsItPassesALimit(t *testing.T) {
	for setting, status := range map[string]int{
		"chain: [{quota: {file: 10}}, store]": 413, "chain: [{quota: {request: 10}}, store]": 413,
		"validate: {file: {max_size: 10}}": 422, "validate: {'*': {max_size: 10}}": 422,
	} {
		s := start(t, "routes: [{path: /upload, "+setting+"}]")
		for _, kind := range []string{"X-None: 1", "Upload-Concat: partial"} {
			url := s.create("Upload-Defer-Length: 1", kind)
			s.patch(url, 0, "123456").want(204)
			s.patch(url, 6, "12345").want(status)
			s.chunked("PATCH", url, "12345", "", tusVersion, offsetStream, "Upload-Offset: 6").want(status)
			if got := s.head(url).want(200).Header.Get("Upload-Offset"); got != "6" {
				t.Errorf("%s: the upload has %s bytes", setting, got)
			}
			s.do("POST", "/tus/", nil, tusVersion, kind, "Upload-Length: 11").want(status)
		}
		s.dial("PUT", "/upload/a", 11, "Expect: 100-continue").reply().want(status)
	}
}

func TestWhatCannotSucceedIsRefusedBeforeItsBody(t *testing.T) {
	s := start(t, "routes: [{path: /upload, validate: {cv: {required: true}}}]")
	s.do("POST", "/tus/", nil, tusVersion, "Upload-Length: 5").refused(422, "validation_failed", "cv")
	s.dial("PUT", "/upload/a", 5, "Expect: 100-continue").reply().refused(422, "validation_failed", "cv")

	s = start(t, twoOwners+"routes: [{path: /upload, chain: [{quota: {owner: 9}}, store]}]")
	s.dial("PUT", "/upload/a", 10, as(annKey), "Expect: 100-continue").reply().refused(413, "quota_exceeded")
	url := s.create("Upload-Length: 5", as(annKey))
	waiting := func(offset string) *wire {
		return s.dial("PATCH", url, 5, as(annKey), tusVersion, offsetStream, "Upload-Offset: "+offset, "Expect: 100-continue")
	}
	waiting("1").reply().refused(409, "offset_mismatch")
	// One that never sends its body yields the upload to the next.
	waiting("0").reply().want(100)
	next := waiting("0")
	next.reply().want(100)
	next.send("hello").reply().want(204)
}

func TestAQuotaCountsWhatReachesItsStep(t *testing.T) {
	s := start(t, "routes: [{path: /upload, chain: [compress, {quota: {file: 1000}}, store]}]")
	zeros := strings.Repeat("\x00", 10_000)
	s.put("/upload/a", zeros).created()
	s.patch(s.create("Upload-Length: 10000"), 0, zeros).want(204)
}

func TestAnExpiredFileIsNoSuccess(t *testing.T) {
	s := start(t, "routes: [{path: /upload, expire_after: 1s}]", Options{Storage: unswept{openDisk(t)}})
	url := s.create("Upload-Length: 0")
	eventually(t, "the file to expire", func() bool { return s.get("/files/"+path.Base(url)).StatusCode == 404 })
	s.head(url).want(410)
}

// unswept never gets rid of a file.
type unswept struct{ storage.Resumer }

func (unswept) Delete(context.Context, string) error { return storage.ErrUnavailable }

func sha256Of(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "sha-256=:" + base64.StdEncoding.EncodeToString(sum[:]) + ":"
}

func TestPiecesAreHeldToTheirChecksums(t *testing.T) {
	s := start(t, "routes: [{path: /upload, chain: [store]}]")
	sum := sha1.Sum([]byte("lo"))
	checksum := "Upload-Checksum: sha1 " + base64.StdEncoding.EncodeToString(sum[:])
	url := s.create("Upload-Length: 6", "Repr-Digest: "+sha256Of("hello!"))
	trailing := func(content, trailer string, headers ...string) *reply {
		return s.chunked("PATCH", url, content, trailer, append(headers, tusVersion, offsetStream, "Upload-Offset: 3")...)
	}
	s.patch(url, 0, "heL", "Content-Digest: "+sha256Of("hel")).refused(400, "digest_mismatch")
	s.patch(url, 0, "hel", "Content-Digest: "+sha256Of("hel")).want(204)
	trailing("LO", "Content-Digest: "+sha256Of("lo"), "Trailer: Content-Digest").refused(400, "digest_mismatch")
	trailing("LO", checksum, "Trailer: Upload-Checksum").refused(460, "checksum_mismatch")
	trailing("LO", checksum).refused(400, "unannounced_digest")
	trailing("lo", checksum, "Trailer: Upload-Checksum").want(204)
	s.patch(url, 5, "!", "Content-Digest: "+sha256Of("!")).want(204)
	if got := s.get(url).want(200); got.Text != "hello!" || !strings.Contains(got.Header.Get("Repr-Digest"), sha256Of("hello!")) {
		t.Errorf("got %q with %v", got.Text, got.Header)
	}

	url = s.create("Upload-Length: 2", "Repr-Digest: "+sha256Of("ab"))
	s.patch(url, 0, "a").want(204)
	s.patch(url, 1, "B").refused(400, "digest_mismatch")
	s.wantFiles(1)
}

func TestDeleteHonoursItsConditions(t *testing.T) {
	s := start(t, "routes: [{path: /upload, chain: [compress, store]}]")
	for _, coding := range []string{"identity", "gzip"} {
		url := s.put("/upload/a", "x").created().Files[0].URL
		etag := s.get(url, "Accept-Encoding: "+coding).Header.Get("ETag")
		for _, wrong := range []string{`If-Match: "other"`, "If-None-Match: " + etag, "If-Unmodified-Since: Mon, 01 Jan 2001 00:00:00 GMT"} {
			s.do("DELETE", url, nil, wrong).refused(412, "precondition_failed")
		}
		s.do("DELETE", url, nil, "If-Match: "+etag).want(204)
	}
}

func TestReprDigestIsOfWhatIsSent(t *testing.T) {
	s := start(t, "routes:\n- {path: /zip, chain: [{digest: {algorithms: [sha256]}}, compress, store]}\n"+
		"- {path: /filtered, chain: [digest, by-name, store]}", withByName)
	zipped, filtered := s.put("/zip/a", "hello").created().Files[0].URL, s.put("/filtered/a", "hello").created().Files[0].URL
	for want, r := range map[string][]*reply{
		sha256Of("hello"): {s.get(zipped), s.get(zipped, "Range: bytes=1-2"), s.do("HEAD", zipped, nil)},
		"":                {s.get(zipped, "Accept-Encoding: gzip"), s.get(filtered)},
	} {
		for i, r := range r {
			if got := r.Header.Get("Repr-Digest"); got != want {
				t.Errorf("%d: got %q, want %q", i, got, want)
			}
		}
	}
}

func TestOversizedHeadersCanBeReadAcrossOrigins(t *testing.T) {
	for _, origins := range []string{"https://app.example", "https://a.example, https://app.example"} {
		s := start(t, "cors: {origins: ["+origins+"]}")
		r := s.get("/healthz", "Origin: https://app.example", "X-Long: "+strings.Repeat("x", 20<<10))
		if r.refused(431, "headers_too_large"); r.Header.Get("Access-Control-Allow-Origin") != "https://app.example" {
			t.Errorf("with %s: got %v", origins, r.Header)
		}
	}
}

package app_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app"
	"github.com/sluice-gateway/sluice/app/manifest"
)

var tusHello = []byte("hello")

// send writes the head of a request and the start of its body, and leaves it open.
func (n *tusNode) send(method, path, body string, headers ...string) *bufio.Reader {
	n.Helper()
	conn, err := net.Dial("tcp", strings.TrimPrefix(n.url, "http://"))
	if err != nil {
		n.Fatal(err)
	}
	n.Cleanup(func() { conn.Close() })
	conn.SetDeadline(time.Now().Add(20 * time.Second))
	fmt.Fprintf(conn, "%s %s HTTP/1.1\r\nHost: a\r\nTus-Resumable: 1.0.0\r\nContent-Type: application/offset+octet-stream\r\n%s\r\n\r\n%s",
		method, path, strings.Join(headers, "\r\n"), body)
	return bufio.NewReader(conn)
}

func (n *tusNode) eventually(what string, done func() bool) {
	n.Helper()
	for deadline := time.Now().Add(20 * time.Second); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			n.Fatalf("waited in vain until %s", what)
		}
	}
}

func TestTusIsOnByDefault(t *testing.T) {
	n := startTusNode(t, t.TempDir(), "")
	if got := n.do(204, "OPTIONS", "/tus", nil).Get("Tus-Max-Size"); got != fmt.Sprint(int64(64<<30)) {
		t.Errorf("Tus-Max-Size: %s", got)
	}
	url := n.create(tusHello[:2], "Upload-Length: 5", tusTextFile)
	file := n.do(204, "PATCH", url, tusHello[2:], "Upload-Offset: 2").Get("Content-Location")
	n.holds(url, tusHello)
	n.holds(file, tusHello)
	if got := n.do(206, "GET", url, nil, "Range: bytes=1-2"); got.body != "el" || !strings.Contains(got.Get("Content-Disposition"), "a.txt") {
		t.Errorf("a range gave %+v", got)
	}
	n.do(415, "POST", "/tus/", tusHello, "Upload-Length: 5", "Content-Encoding: gzip")
	n.do(404, "POST", "/tus/nonsense", nil, "Upload-Length: 5")
	n.do(204, "DELETE", url, nil)
	n.do(404, "GET", file, nil)
	startTusNode(t, t.TempDir(), "routes: [{path: /upload, tus: off}]").do(404, "POST", "/tus/", nil, "Upload-Length: 5")
}

func TestTusPassesTheRoutesChainAndRules(t *testing.T) {
	dir := t.TempDir()
	n := startTusNode(t, dir, `
routes:
  - path: /upload
    key: "{field:title}/{name}"
    chain: [{quota: {file: 100}}, {sniff: {allow: [text/*]}}, digest, compress, store]
    validate: {file: {extensions: [txt]}}`)
	n.do(422, "POST", "/tus/", nil, "Upload-Length: 5")
	n.do(413, "POST", "/tus/", nil, "Upload-Length: 101", tusTextFile)
	pdf := n.create([]byte("%PD"), "Upload-Length: 8", tusTextFile)
	n.do(415, "PATCH", pdf, []byte("F-1.7"), "Upload-Offset: 3")
	n.do(410, "HEAD", pdf, nil)

	url := n.create(tusHello[:2], "Upload-Length: 5", tusTextFile)
	n.holds(n.do(204, "PATCH", url, tusHello[2:], "Upload-Offset: 2").Get("Content-Location"), tusHello)
	if stored, err := os.ReadFile(filepath.Join(dir, "files", "hi", "a.txt")); !strings.HasPrefix(string(stored), "\x1f\x8b") {
		t.Errorf("the stored file is %q, %v; want gzip", stored, err)
	}
}

func TestTusAuthentication(t *testing.T) {
	n := startTusNode(t, t.TempDir(), tusAuth)
	n.do(204, "OPTIONS", "/tus/", nil)
	n.do(401, "POST", "/tus/", nil, "Upload-Length: 5")

	token, err := app.SignUpload(tusSecret, app.UploadGrant{Route: "/upload", Owner: "ann", MaxSize: 8, Types: []string{"text/*"}}, time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	signed := "/tus/?token=" + token
	n.do(413, "POST", signed, nil, "Upload-Length: 9")
	n.do(415, "POST", signed, []byte("%PDF-1.7"), "Upload-Length: 8")
	url := n.do(201, "POST", signed, nil, "Upload-Length: 5").Get("Location")
	bare, _, _ := strings.Cut(url, "?")
	n.do(401, "HEAD", bare, nil)
	n.do(404, "HEAD", bare, nil, tusBob)
	n.do(204, "PATCH", url, tusHello, "Upload-Offset: 0")

	n.do(403, "GET", url, nil)
	n.do(403, "DELETE", url, nil)
	n.do(404, "GET", bare, nil, tusBob)
	n.holds(bare, tusHello, tusAnn)
	token, _ = app.SignDownload(tusSecret, path.Base(bare), time.Minute)
	n.holds(bare+"?token="+token, tusHello)
	n.do(204, "DELETE", bare, nil, tusAnn)
}

func TestTusRefusesBefore100Continue(t *testing.T) {
	n := startTusNode(t, t.TempDir(), tusAuth+"limits: {max_file_size: 10, rate: 2/h}")
	for _, c := range []struct{ status, auth, length string }{
		{"401", "X-None: 1", "5"}, {"413", tusAnn, "11"}, {"100", tusAnn, "5"}, {"429", tusAnn, "5"},
	} {
		line, err := n.send("POST", "/tus/", "", "Expect: 100-continue", "Content-Length: 5", "Upload-Length: "+c.length, c.auth).ReadString('\n')
		if !strings.HasPrefix(line, "HTTP/1.1 "+c.status) {
			t.Errorf("got %q, %v; want %s", line, err, c.status)
		}
	}
}

func TestTusResumingPatchTakesOverTheSlot(t *testing.T) {
	n := startTusNode(t, t.TempDir(), "limits: {max_uploads_per_client: 1, rate: 2/h}")
	url, other := n.create(nil, "Upload-Length: 5"), n.create(nil, "Upload-Length: 5")
	n.send("PATCH", url, "he", "Upload-Offset: 0", "Content-Length: 5", "X-Progress-ID: p1")
	n.eventually("the progress shows the first bytes", func() bool {
		resp, err := tusClient.Get(n.url + "/progress/p1")
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		status, _ := io.ReadAll(resp.Body)
		return strings.Contains(string(status), `"received":2`)
	})
	n.do(429, "PATCH", other, tusHello, "Upload-Offset: 0")
	n.do(204, "PATCH", url, tusHello[2:], "Upload-Offset: 2")
	n.holds(url, tusHello)
}

func TestTusQuotaSurvivesARestartAndEndsWithTheUpload(t *testing.T) {
	const settings = tusAuth + "routes: [{path: /upload, chain: [{quota: {owner: 10}}, store]%s}]"
	dir := t.TempDir()
	n := startTusNode(t, dir, fmt.Sprintf(settings, ""))
	url := n.create(tusHello[:2], "Upload-Length: 5", tusAnn)
	n.stop()

	n = startTusNode(t, dir, fmt.Sprintf(settings, ", tus_expire_after: 1s"))
	n.do(413, "POST", "/tus/", nil, "Upload-Length: 6", tusAnn)
	n.do(413, "PUT", "/upload/a", tusBytes(6), tusAnn)
	n.do(204, "PATCH", url, tusHello[2:], "Upload-Offset: 2", tusAnn)
	n.create(nil, "Upload-Length: 5", tusAnn) // the file counts once
	n.do(413, "POST", "/tus/", nil, "Upload-Length: 1", tusAnn)
	n.eventually("the abandoned upload's share is free", func() bool {
		line, _ := n.send("POST", "/tus/", "", "Upload-Length: 5", "Content-Length: 0", tusAnn).ReadString('\n')
		return strings.Contains(line, " 201 ")
	})
	n.holds(url, tusHello, tusAnn) // though its state has expired too
}

func TestTusForwarding(t *testing.T) {
	var status atomic.Int32
	seen := make(chan string, 10)
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		m, err := manifest.Verify(r, tusSecret)
		if err != nil {
			t.Error(err)
			return
		}
		seen <- fmt.Sprint(r.FormValue("title"), " ", m.Files[0].Name, " ", m.Files[0].CRC32C, " ", m.Files[0].URL)
		if status.Load() == 0 {
			panic(http.ErrAbortHandler)
		}
		w.Header().Set("X-Record", "17")
		w.WriteHeader(int(status.Load()))
		io.WriteString(w, "the application's words")
	}))
	defer backend.Close()
	n := startTusNode(t, t.TempDir(), fmt.Sprintf("routes: [{path: /upload, forward: {url: %q, secret: %s}}]", backend.URL, tusSecret))

	url := n.create(nil, "Upload-Length: 5", tusTextFile)
	file := "/files/" + path.Base(url)
	status.Store(503)
	n.do(503, "PATCH", url, tusHello, "Upload-Offset: 0")
	n.do(404, "GET", file, nil)
	status.Store(0)
	n.do(423, "HEAD", url, nil)
	n.holds(file, tusHello) // the application may have recorded it
	n.do(409, "GET", url, nil)
	status.Store(201)
	if got := n.do(204, "PATCH", url, nil, "Upload-Offset: 5"); got.Get("X-Record") != "17" || got.Get("Content-Location") != file {
		t.Errorf("the last PATCH gave %v", got.Header)
	}
	n.do(200, "HEAD", url, nil)
	if len(seen) != 3 {
		t.Fatalf("forwarded %d times, want 3", len(seen))
	}
	for range 3 {
		if got, want := <-seen, "hi a.txt 9a71bb4c "+file; got != want {
			t.Errorf("the application saw %q, want %q", got, want)
		}
	}

	status.Store(403)
	url = n.create(nil, "Upload-Length: 5", tusTextFile)
	if got := n.do(403, "PATCH", url, tusHello, "Upload-Offset: 0").body; got != "the application's words" {
		t.Errorf("the refusal says %q", got)
	}
	n.do(410, "HEAD", url, nil)
	n.do(404, "GET", "/files/"+path.Base(url), nil)
}

func TestTusWebhook(t *testing.T) {
	events := make(chan *manifest.Event, 10)
	backend := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		event, _ := manifest.VerifyWebhook(r, tusSecret)
		events <- event
	}))
	defer backend.Close()
	n := startTusNode(t, t.TempDir(), fmt.Sprintf("routes: [{path: /upload, webhook: {url: %q, secret: %s}}]", backend.URL, tusSecret))
	url := n.create(tusHello, "Upload-Length: 5", tusTextFile)
	n.eventually("the webhook comes", func() bool { return len(events) > 0 })
	if e := <-events; e == nil || e.Files[0].ID != path.Base(url) || e.Files[0].CRC32C != "9a71bb4c" || e.Fields.Get("title") != "hi" {
		t.Errorf("the event is %+v", e)
	}
}

func TestTusLocationAndCORS(t *testing.T) {
	for settings, prefix := range map[string]string{
		"":                                "/tus/",
		"trusted_proxies: [127.0.0.1]":    "/up/tus/",
		"public_url: https://a.example/x": "https://a.example/x/tus/",
	} {
		n := startTusNode(t, t.TempDir(), "cors: {origins: [https://b.example]}\n"+settings)
		got := n.do(201, "POST", "/tus", nil, "Upload-Length: 1", "X-Forwarded-Prefix: /up", "Origin: https://b.example")
		if !strings.HasPrefix(got.Get("Location"), prefix) {
			t.Errorf("with %q, Location: %s", settings, got.Get("Location"))
		}
		for name := range got.Header {
			if (name == "Location" || strings.HasPrefix(name, "Upload-") || strings.HasPrefix(name, "Tus-")) &&
				!strings.Contains(got.Get("Access-Control-Expose-Headers"), name) {
				t.Errorf("%s is not exposed", name)
			}
		}
	}
}

package httpupload_test

import (
	"fmt"
	"hash/crc32"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/sluice-gateway/sluice/app/httpupload"
	"github.com/sluice-gateway/sluice/app/internal/front/fronttest"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/internal/bufpool"
	"github.com/sluice-gateway/sluice/upload"
)

func TestMain(m *testing.M) {
	log.SetOutput(io.Discard)
	goleak.VerifyTestMain(m)
}

const (
	formType      = "multipart/form-data; boundary=frontier"
	multipartType = "Content-Type: " + formType
	fileStart     = "--frontier\r\nContent-Disposition: form-data; name=doc; filename=a.bin\r\n\r\n"
)

var (
	head = fronttest.Head
	mib  = make([]byte, 1<<20)
)

func form(content string) string {
	return fileStart + content + "\r\n--frontier\r\nContent-Disposition: form-data; name=a\r\n\r\n1\r\n--frontier--\r\n"
}

func sum(content string) string {
	return fmt.Sprintf("%d:%08x", len(content), crc32.ChecksumIEEE([]byte(content)))
}

func onDisk(*http.Request) []upload.Handler {
	return append([]upload.Handler{&handlers.Digest{}}, handlers.Default(handlers.DefaultConfig{MaxMemory: -1})...)
}

// describe answers with the form, as "<a=1 doc/a.bin/sum>".
var describe = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
	form, err := httpupload.Form(r)
	if err != nil {
		httpupload.Error(w, err)
		return
	}
	text := form.Values.Encode()
	for _, f := range form.Files {
		file, _ := f.Open()
		content, _ := io.ReadAll(file)
		file.Close()
		text += " " + f.Field + "/" + f.Name + "/" + sum(string(content))
	}
	fmt.Fprint(w, "<"+text+">")
})

// after calls step, and then next.
func after(step func(*http.Request), next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		step(r)
		next.ServeHTTP(w, r)
	})
}

type server struct {
	*httptest.Server
	t *testing.T
}

// serve starts s, and checks that once it has stopped no temporary file and no
// pooled buffer is left.
func serve(t *testing.T, http2 bool, s *http.Server) server {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	t.Setenv("TMP", dir)
	ts := httptest.NewUnstartedServer(nil)
	if ts.Config, ts.EnableHTTP2 = s, http2; http2 {
		ts.StartTLS()
	} else {
		ts.Start()
	}
	t.Cleanup(func() {
		ts.Close()
		if left, _ := os.ReadDir(dir); len(left) > 0 || bufpool.InUse() != 0 {
			t.Errorf("left behind: files %v, buffers %d", left, bufpool.InUse())
		}
	})
	return server{ts, t}
}

// both runs a case over HTTP/1.1 and HTTP/2.
func both(t *testing.T, config func() *http.Server, run func(server)) {
	t.Run("HTTP1", func(t *testing.T) { run(serve(t, false, config())) })
	t.Run("HTTP2", func(t *testing.T) { run(serve(t, true, config())) })
}

func plain(h http.Handler) func() *http.Server {
	return func() *http.Server { return &http.Server{Handler: h} }
}

func (s server) dial() *fronttest.Client { return fronttest.Dial(s.t, s.Listener.Addr().String()) }

func (s server) request(line, contentType string, body io.Reader) *http.Request {
	method, path, _ := strings.Cut(line, " ")
	r, _ := http.NewRequest(method, s.URL+path, body)
	r.Header.Set("Content-Type", contentType)
	return r
}

func (s server) want(r *http.Request, status int, text string) {
	s.t.Helper()
	resp, err := s.Client().Do(r)
	if err != nil {
		s.t.Fatalf("%s: %v", r.URL.Path, err)
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	if resp.StatusCode != status || !strings.Contains(string(body), text) || (resp.ProtoMajor == 2) != s.EnableHTTP2 {
		s.t.Errorf("%s: got %s %d %.300q, want %d with %q", r.URL.Path, resp.Proto, resp.StatusCode, body, status, text)
	}
}

// send sends a body with a length and without one.
func (s server) send(line, contentType, body string, status int, text string) {
	s.t.Helper()
	s.want(s.request(line, contentType, strings.NewReader(body)), status, text)
	s.want(s.request(line, contentType, io.MultiReader(strings.NewReader(body))), status, text)
}

package app

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"mime/multipart"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/sluice-gateway/sluice/app/internal/problem"
	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/config"
)

// The credentials of twoOwners.
const (
	annKey    = "ann-key-0123456789"
	bobKey    = "bob-key-0123456789"
	secret    = "a-secret-of-at-least-32-characters"
	twoOwners = "auth: {api_keys: [{key: " + annKey + ", owner: ann}, {key: " + bobKey + ", owner: bob}], url_secret: " + secret + "}\n"
)

// server is a gateway that runs for a test.
type server struct {
	*Gateway
	t      *testing.T
	URL    string
	Addr   string
	Dir    string
	Log    *lockedBuffer
	Client *http.Client
	// Stop shuts the gateway down, and waits for it.
	Stop func()
}

type lockedBuffer struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (l *lockedBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.Write(p)
}

func (l *lockedBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.String()
}

func loadYAML(t *testing.T, text string) (config.Config, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "sluice.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return config.Load(config.Sources{File: path})
}

// start serves a config, with a new data directory unless it names a storage.
func start(t *testing.T, yaml string, opts ...Options) *server {
	t.Helper()
	return startIn(t, t.TempDir(), yaml, opts...)
}

func startIn(t *testing.T, dir, yaml string, opts ...Options) *server {
	t.Helper()
	return newServer(t, dir, yaml, opts...).serve()
}

// newServer opens a gateway, which a test may alter before it calls serve.
func newServer(t *testing.T, dir, yaml string, opts ...Options) *server {
	t.Helper()
	cfg, err := loadYAML(t, yaml)
	if err != nil {
		t.Fatal(err)
	}
	if cfg.Storage == config.Default().Storage {
		cfg.Storage = dir
	}
	cfg.HTTP2 = cfg.HTTP2 || onNetHTTP
	s := &server{t: t, Dir: dir, Log: new(lockedBuffer)}
	logger := zerolog.New(s.Log)
	options := append(opts, Options{})[0]
	options.Logger = &logger
	if s.Gateway, err = New(cfg, options); err != nil {
		t.Fatal(err)
	}
	return s
}

func (s *server) serve() *server {
	t := s.t
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s.Addr, s.URL = ln.Addr().String(), "http://"+ln.Addr().String()
	s.Client = &http.Client{
		Transport:     &http.Transport{DisableCompression: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- s.Serve(ctx, ln) }()
	s.Stop = sync.OnceFunc(func() {
		s.Client.CloseIdleConnections()
		cancel()
		if err := <-done; err != nil {
			t.Errorf("Serve: %v", err)
		}
	})
	t.Cleanup(func() {
		if s.Stop(); t.Failed() {
			t.Logf("the gateway's log:\n%.8000s", s.Log)
		}
	})
	return s
}

// reply is a response with its body read.
type reply struct {
	*http.Response
	t    *testing.T
	Text string
}

func readReply(t *testing.T, resp *http.Response, err error) *reply {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	return &reply{resp, t, string(text)}
}

// do sends a request; headers are such as "Accept: text/html".
func (s *server) do(method, path string, body io.Reader, headers ...string) *reply {
	s.t.Helper()
	req, err := http.NewRequest(method, s.URL+path, body)
	if err != nil {
		s.t.Fatal(err)
	}
	for _, h := range headers {
		name, value, _ := strings.Cut(h, ": ")
		req.Header.Add(name, value)
	}
	resp, err := s.Client.Do(req)
	return readReply(s.t, resp, err)
}

const formHeader = "Content-Type: multipart/form-data; boundary=b0und"

// formOf builds a body of parts such as "title=hello" and "file@a.txt=content".
func formOf(parts ...string) string {
	var body strings.Builder
	w := multipart.NewWriter(&body)
	_ = w.SetBoundary("b0und")
	for _, part := range parts {
		name, content, _ := strings.Cut(part, "=")
		if field, fileName, isFile := strings.Cut(name, "@"); isFile {
			f, _ := w.CreateFormFile(field, fileName)
			_, _ = io.WriteString(f, content)
		} else {
			_ = w.WriteField(name, content)
		}
	}
	_ = w.Close()
	return body.String()
}

func (s *server) post(path, form string, headers ...string) *reply {
	s.t.Helper()
	return s.do("POST", path, strings.NewReader(form), append(headers, formHeader)...)
}

func (s *server) put(path, content string, headers ...string) *reply {
	s.t.Helper()
	return s.do("PUT", path, strings.NewReader(content), headers...)
}

func (s *server) get(path string, headers ...string) *reply {
	s.t.Helper()
	return s.do("GET", path, nil, headers...)
}

func as(key string) string { return "Authorization: Bearer " + key }

func (r *reply) want(status int) *reply {
	r.t.Helper()
	if r.StatusCode != status {
		r.t.Fatalf("got %d %.500s, want %d", r.StatusCode, r.Text, status)
	}
	return r
}

// result is the body of a 201.
type result struct {
	Fields  map[string][]string
	Files   []manifest.File
	Skipped []struct{ Field, Name, Reason string }
}

// created returns the body of a 201.
func (r *reply) created() (body result) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.want(201).Text), &body); err != nil {
		r.t.Fatal(err)
	}
	return body
}

// refused returns the problem document, whose detail holds the words.
func (r *reply) refused(status int, code string, words ...string) (doc problem.Document) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.want(status).Text), &doc); err != nil || doc.Code != code || r.Header.Get("Content-Type") != problem.ContentType {
		r.t.Fatalf("got %s, want the code %s (%v)", r.Text, code, err)
	}
	for _, word := range words {
		if !strings.Contains(doc.Detail, word) {
			r.t.Errorf("the detail %q does not say %q", doc.Detail, word)
		}
	}
	return doc
}

// wire is a connection on which a test writes a request by hand.
type wire struct {
	net.Conn
	t *testing.T
	r *bufio.Reader
}

// dial sends the head of a request whose body has length bytes.
func (s *server) dial(method, path string, length int, headers ...string) *wire {
	s.t.Helper()
	conn, err := net.Dial("tcp", s.Addr)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	w := &wire{conn, s.t, bufio.NewReader(conn)}
	head := append([]string{method + " " + path + " HTTP/1.1", "Host: " + s.Addr, fmt.Sprint("Content-Length: ", length)}, headers...)
	return w.send(strings.Join(head, "\r\n") + "\r\n\r\n")
}

func (w *wire) send(text string) *wire {
	w.t.Helper()
	if _, err := io.WriteString(w, text); err != nil {
		w.t.Fatal(err)
	}
	return w
}

// reply reads the next response, which may be a 100 Continue.
func (w *wire) reply() *reply {
	w.t.Helper()
	resp, err := http.ReadResponse(w.r, nil)
	return readReply(w.t, resp, err)
}

// filesIn lists the files below a folder of the data directory.
func (s *server) filesIn(folder string) (names []string) {
	root := filepath.Join(s.Dir, folder)
	_ = filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			names = append(names, filepath.ToSlash(path[len(root)+1:]))
		}
		return nil
	})
	return names
}

// wantFiles waits until no upload runs, n files are published and none is staged.
func (s *server) wantFiles(n int) {
	s.t.Helper()
	eventually(s.t, fmt.Sprint(n, " files and nothing staged"), func() bool {
		return s.uploads.Load() == 0 && len(s.filesIn("files")) == n && len(s.filesIn("staging")) == 0
	})
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

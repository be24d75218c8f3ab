package tus

import (
	"bytes"
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"path"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/front/fast/fiberserver"
	"github.com/sluice-gateway/sluice/app/internal/ingest"
	"github.com/sluice-gateway/sluice/app/internal/notify/forward"
	"github.com/sluice-gateway/sluice/app/internal/problem"
	"github.com/sluice-gateway/sluice/app/internal/progress"
	"github.com/sluice-gateway/sluice/app/internal/resume"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// fixture is an Endpoint on a socket and a disk. X-Owner says who asks.
type fixture struct {
	*testing.T
	resume.Uploads
	chain   func(*handlers.Store) []upload.Handler
	deliver func(*upload.Form) error
	disk    *storage.Disk
	addr    string
	client  *http.Client

	hangs     atomic.Int64
	mu        sync.Mutex
	delivered []*upload.Form
}

func start(t *testing.T, adjust ...func(*fixture)) *fixture {
	t.Helper()
	disk, err := storage.OpenDisk(t.TempDir(), storage.DiskOptions{NoSync: true})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { disk.Close() })
	return startOn(t, disk, adjust...)
}

func startOn(t *testing.T, disk *storage.Disk, adjust ...func(*fixture)) *fixture {
	t.Helper()
	shared := coord.NewMemory()
	f := &fixture{T: t, disk: disk, client: &http.Client{Transport: &http.Transport{}}}
	node := &ingest.Node{Context: context.Background(), Running: new(atomic.Int64), Progress: progress.New(shared), ReportAll: true, OnError: func(string, error) {}}
	t.Cleanup(node.Progress.Close)
	f.Uploads = resume.Uploads{Storage: disk, Locker: shared, Term: time.Hour, Route: &ingest.Route{
		Node: node, Path: "/upload", Quotas: shared, OwnerQuota: 1 << 40,
		Authenticate: func(req *front.Request, _ auth.Request) (auth.Grant, error) {
			return auth.Grant{Owner: req.Header("X-Owner")}, nil
		},
		Chain: func(_ *ingest.Job, store *handlers.Store) []upload.Handler { return f.chain(store) },
		Application: func(_ *ingest.Job, form *upload.Form) (forward.Outcome, *forward.Answer, error) {
			switch err := f.deliver(form); {
			case err == nil:
				return forward.Accepted, nil, nil
			case upload.AsError(err).Status == 504:
				return forward.Unknown, nil, err
			default:
				return forward.Refused, nil, err
			}
		},
	}}
	f.chain = func(s *handlers.Store) []upload.Handler { return []upload.Handler{&handlers.Digest{}, s} }
	f.deliver = func(form *upload.Form) error {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.delivered = append(f.delivered, form)
		return nil
	}
	for _, a := range adjust {
		a(f)
	}
	f.Store, f.Limits = &ingest.Store{Storage: f.Storage}, f.Limits.WithDefaults()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	f.addr = listener.Addr().String()
	go fiberserver.New(front.ServerConfig{Handler: f.serve, Log: func(string) {}}).Serve(listener, nil)
	t.Cleanup(func() {
		f.client.CloseIdleConnections()
		listener.Close()
	})
	return f
}

func (f *fixture) serve(x front.Exchange, err error) {
	req := &front.Request{Exchange: x, Site: &front.Site{}}
	if err == nil {
		err = (&Endpoint{Uploads: &f.Uploads, Path: "/tus"}).Serve(req)
	}
	if req.End(err); err != nil {
		problem.Write(x, err)
	}
}

// arrived returns the progress of the PATCH that hang has started last.
func (f *fixture) arrived() int64 {
	status, _ := f.Progress.Get(context.Background(), "", fmt.Sprint(f.hangs.Load()))
	return status.Received
}

type reply struct {
	*testing.T
	status int
	header http.Header
	body   string
}

// do sends a request. A body is a []byte, or a reader that is sent in chunks.
func (f *fixture) do(method, url string, body any, headers ...string) reply {
	f.Helper()
	r, _ := body.(io.Reader)
	if data, ok := body.([]byte); ok {
		r = bytes.NewReader(data)
	}
	req, _ := http.NewRequest(method, "http://"+f.addr+url, r)
	req.Header.Set("Tus-Resumable", "1.0.0")
	if body != nil {
		req.Header.Set("Content-Type", bodyType)
	}
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		req.Header.Set(name, value)
	}
	resp, err := f.client.Do(req)
	if err != nil {
		f.Fatal(err)
	}
	defer resp.Body.Close()
	text, _ := io.ReadAll(resp.Body)
	return reply{f.T, resp.StatusCode, resp.Header, string(text)}
}

// is checks the status, then headers given as "Name: value", and words of the body.
func (r reply) is(status int, more ...string) reply {
	r.Helper()
	if r.status != status {
		r.Fatalf("status %d, want %d: %s", r.status, status, r.body)
	}
	for _, want := range more {
		if name, value, ok := strings.Cut(want, ": "); ok && r.header.Get(name) != value {
			r.Fatalf("%s: %q, want %q", name, r.header.Get(name), value)
		} else if !ok && !strings.Contains(r.body, want) {
			r.Fatalf("the body lacks %q: %s", want, r.body)
		}
	}
	return r
}

func (f *fixture) create(headers ...string) string {
	f.Helper()
	return f.do("POST", "/tus/", nil, headers...).is(201).header.Get("Location")
}

func (f *fixture) patch(url string, offset int, body any, headers ...string) reply {
	f.Helper()
	return f.do("PATCH", url, body, append(headers, at(offset))...)
}

func (f *fixture) head(url string, headers ...string) reply {
	f.Helper()
	return f.do("HEAD", url, nil, headers...)
}

// hang starts a PATCH of total bytes, and sends only data.
func (f *fixture) hang(url string, offset, total int, data []byte, headers ...string) net.Conn {
	f.Helper()
	conn, err := net.Dial("tcp", f.addr)
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { conn.Close() })
	headers = append(headers, fmt.Sprint("X-Progress-ID: ", f.hangs.Add(1)))
	fmt.Fprintf(conn, "PATCH %s HTTP/1.1\r\nHost: a\r\nTus-Resumable: 1.0.0\r\nContent-Type: %s\r\nContent-Length: %d\r\n%s\r\n\r\n%s",
		url, bodyType, total, strings.Join(append(headers, at(offset)), "\r\n"), data)
	f.eventually("the bytes arrive", func() bool { return f.arrived() == int64(len(data)) })
	return conn
}

func (f *fixture) eventually(what string, done func() bool) {
	f.Helper()
	for deadline := time.Now().Add(20 * time.Second); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			f.Fatalf("waited in vain until %s", what)
		}
	}
}

// holds checks that the upload's URL gives data.
func (f *fixture) holds(url string, data []byte, headers ...string) {
	f.Helper()
	if got := f.do("GET", url, nil, headers...).is(200).body; got != string(data) {
		f.Fatalf("the file has %d bytes that differ from the %d sent", len(got), len(data))
	}
}

// has checks the numbers of files and uploads, and the anonymous owner's usage.
func (f *fixture) has(files, uploads int, used int64) {
	f.Helper()
	ctx, gotFiles, gotUploads := context.Background(), 0, 0
	for range f.disk.List(ctx, "") {
		gotFiles++
	}
	for range f.disk.ListPartials(ctx) {
		gotUploads++
	}
	if gotUsed, _ := f.Quotas.Used(ctx, ""); gotFiles != files || gotUploads != uploads || gotUsed != used {
		f.Fatalf("%d files, %d uploads and %d bytes used; want %d, %d and %d", gotFiles, gotUploads, gotUsed, files, uploads, used)
	}
}

func (f *fixture) forms() []*upload.Form {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.delivered
}

func length(n int) string        { return "Upload-Length: " + strconv.Itoa(n) }
func at(n int) string            { return "Upload-Offset: " + strconv.Itoa(n) }
func idOf(url string) string     { return path.Base(url) }
func chunked(b []byte) io.Reader { return struct{ io.Reader }{bytes.NewReader(b)} }
func b64(s string) string        { return base64.StdEncoding.EncodeToString([]byte(s)) }
func named(name string) string   { return "Upload-Metadata: filename " + b64(name) }

const (
	deferred = "Upload-Defer-Length: 1"
	partial  = "Upload-Concat: partial"
)

func random(n int) []byte {
	data := make([]byte, n)
	rand.NewChaCha8([32]byte{1}).Read(data)
	return data
}

// filter is a handler of the program's own.
type filter func(chunk []byte) ([]byte, error)

func (f filter) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) { return f(chunk) }
func (filter) FileComplete(int64) (*upload.File, error)             { return nil, nil }

func withFilter(h filter, readOnly bool) func(*fixture) {
	return func(f *fixture) {
		f.Passive = readOnly
		f.chain = func(s *handlers.Store) []upload.Handler { return []upload.Handler{&handlers.Digest{}, h, s} }
	}
}

func pass(chunk []byte) ([]byte, error) { return chunk, nil }

// chains has one of each kind that completion tells apart.
var chains = map[string]func(*fixture){
	"counting":  func(*fixture) {},
	"read-only": withFilter(pass, true),
	"rewriting": withFilter(pass, false),
}

package download

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"mime"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/front/fast/fiberserver"
	"github.com/sluice-gateway/sluice/app/internal/front/std"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

var created = time.Date(2026, 3, 1, 12, 0, 0, 5e8, time.UTC)

func random(n int) []byte {
	data := make([]byte, n)
	rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

var newServer = fiberserver.New

// TestMain runs every test on each front.
func TestMain(m *testing.M) {
	failed := m.Run()
	newServer = std.NewServer
	os.Exit(max(failed, m.Run()))
}

type oneFile struct {
	storage.Storage
	info storage.Info
	open func() storage.Reader
}

func (s oneFile) Stat(context.Context, string) (storage.Info, error) { return s.info, nil }

func (s oneFile) Open(context.Context, string) (storage.Reader, storage.Info, error) {
	return s.open(), s.info, nil
}

type watchedListener struct {
	net.Listener
	closed *atomic.Bool
}

func (l watchedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return watchedConn{conn.(*net.TCPConn), l.closed}, nil
}

type watchedConn struct {
	*net.TCPConn
	closed *atomic.Bool
}

func (c watchedConn) Close() error {
	c.closed.Store(true)
	return c.TCPConn.Close()
}

// site serves one file: as an *os.File, or under /wrapped as another Reader.
type site struct {
	t      *testing.T
	addr   string
	server front.Server
	closed atomic.Bool // a connection was
	client *http.Client
}

func serve(t *testing.T, o Options, stored []byte, info storage.Info) *site {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, stored, 0o600); err != nil {
		t.Fatal(err)
	}
	info.Size, info.Created = int64(len(stored)), created
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	opened := make(chan *os.File, 1000)
	s := &site{t: t, addr: l.Addr().String(), client: &http.Client{Transport: &http.Transport{DisableCompression: true}}}
	s.server = newServer(front.ServerConfig{Log: func(string) {}, Handler: func(x front.Exchange, _ error) {
		file, _ := Find(t.Context(), x, oneFile{info: info, open: func() storage.Reader {
			f, _ := os.Open(path)
			if opened <- f; x.Path() == "/wrapped" {
				return struct{ storage.Reader }{f}
			}
			return f
		}}, info.Key, false)
		defer file.Close()
		if err := file.Serve(o); err != nil {
			x.Send(upload.AsError(err).Status, nil)
		}
	}})
	go s.server.Serve(watchedListener{l, &s.closed}, nil)
	t.Cleanup(func() {
		s.client.CloseIdleConnections()
		s.server.Shutdown(context.Background())
		for range len(opened) {
			if (<-opened).Close() == nil {
				t.Error("a file was left open")
			}
		}
	})
	return s
}

// do takes pairs of a header's name and value.
func (s *site) do(method, path string, header ...string) (*http.Response, []byte) {
	s.t.Helper()
	req, _ := http.NewRequest(method, "http://"+s.addr+path, nil)
	for i := 0; i < len(header); i += 2 {
		req.Header.Add(header[i], header[i+1])
	}
	resp, err := s.client.Do(req)
	if err != nil {
		s.t.Fatal(err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		s.t.Fatal(err)
	}
	return resp, body
}

func TestRanges(t *testing.T) {
	const size = 1_200_000
	data := random(size)
	s := serve(t, Options{}, data, storage.Info{})
	for _, c := range []struct {
		header           string
		status, from, to int
	}{
		{"", 200, 0, size}, {"bytes=0-0", 206, 0, 1}, {"Bytes=5-9", 206, 5, 10}, {"bytes=7-", 206, 7, size},
		{"bytes=100-600000", 206, 100, 600001}, {"bytes=-10", 206, size - 10, size}, {"bytes=-9999999", 206, 0, size},
		{"bytes=1199999-99999999999999999999", 206, size - 1, size},
		{"bytes=1200000-", 416, 0, 0}, {"bytes=99999999999999999999-", 416, 0, 0}, {"bytes=-0", 416, 0, 0},
		{"bytes=9-5", 200, 0, size}, {"bytes=0-1,5-6", 200, 0, size}, {"bytes=-", 200, 0, size},
		{"bytes=+1-2", 200, 0, size}, {"bytes=--2", 200, 0, size}, {"lines=1-2", 200, 0, size},
	} {
		wantRange := map[int]string{
			206: "bytes " + strconv.Itoa(c.from) + "-" + strconv.Itoa(c.to-1) + "/1200000", 416: "bytes */1200000",
		}[c.status]
		for _, path := range []string{"/", "/wrapped"} {
			resp, body := s.do("GET", path, "Range", c.header)
			if resp.StatusCode != c.status || resp.Header.Get("Content-Range") != wantRange || !bytes.Equal(body, data[c.from:c.to]) {
				t.Errorf("%s %q: got %d, %q and %d bytes", path, c.header, resp.StatusCode, resp.Header.Get("Content-Range"), len(body))
			}
		}
	}
	if resp, _ := s.do("HEAD", "/", "Range", "bytes=0-0"); resp.StatusCode != 200 || resp.ContentLength != size {
		t.Errorf("HEAD: got %d with the length %d", resp.StatusCode, resp.ContentLength)
	}

	empty := serve(t, Options{}, nil, storage.Info{})
	for header, want := range map[string]int{"": 200, "bytes=0-": 416, "bytes=-5": 200} {
		if resp, body := empty.do("GET", "/", "Range", header); resp.StatusCode != want || len(body) != 0 {
			t.Errorf("an empty file, %q: got %d", header, resp.StatusCode)
		}
	}
}

func TestConditions(t *testing.T) {
	s := serve(t, Options{}, []byte("hello"), storage.Info{})
	resp, _ := s.do("HEAD", "/")
	tag, at := resp.Header.Get("ETag"), resp.Header.Get("Last-Modified")
	before, after := created.Add(-time.Second).Format(http.TimeFormat), created.Add(time.Second).Format(http.TimeFormat)
	for want, cases := range map[int][][]string{
		304: {
			{"If-None-Match", tag}, {"If-None-Match", `"x", W/` + tag}, {"If-None-Match", `"x"`, "If-None-Match", tag},
			{"If-None-Match", "*"}, {"If-Modified-Since", at}, {"If-Modified-Since", created.Format(time.ANSIC)},
		},
		412: {{"If-Match", `"x"`}, {"If-Match", "W/" + tag}, {"If-Unmodified-Since", before}, {"If-Match", `"x"`, "If-None-Match", tag}},
		206: {{"Range", "bytes=1-", "If-Range", tag}, {"Range", "bytes=1-", "If-Range", at}},
		200: {
			{"If-None-Match", `"x"`, "If-Modified-Since", at}, {"If-Modified-Since", before}, {"If-Modified-Since", "soon"},
			{"If-Match", tag, "If-Unmodified-Since", before}, {"If-Match", "*"}, {"If-Unmodified-Since", at},
			{"Range", "bytes=1-", "If-Range", "W/" + tag}, {"Range", "bytes=1-", "If-Range", after}, {"Range", "bytes=9-", "If-Range", `"x"`},
		},
	} {
		for _, header := range cases {
			if resp, _ := s.do("GET", "/", header...); resp.StatusCode != want || want == 304 && resp.Header.Get("ETag") != tag {
				t.Errorf("%q: got %d, want %d", header, resp.StatusCode, want)
			}
		}
	}
}

func TestEncodings(t *testing.T) {
	plain := bytes.Repeat(random(1000), 300)
	var gz bytes.Buffer
	w := gzip.NewWriter(&gz)
	w.Write(plain)
	w.Close()
	encoder, _ := zstd.NewWriter(nil)
	for coding, stored := range map[string][]byte{"gzip": gz.Bytes(), "zstd": encoder.EncodeAll(plain, nil)} {
		s := serve(t, Options{}, stored, storage.Info{Encoding: coding, DecodedSize: int64(len(plain))})
		tags := map[string]bool{}
		for accept, encoded := range map[string]bool{
			"@": true, "br, @;q=0.1": true, "*": true, strings.ToUpper(coding) + " ; Q=1": true, "identity;q=0, @": true,
			"": false, "br": false, "@;q=0": false, "*, @;q=0.000": false, "identity, @;q=0.5": false, "not@": false,
		} {
			accept = strings.ReplaceAll(accept, "@", coding)
			want, wantCoding := plain, ""
			if encoded {
				want, wantCoding = stored, coding
			}
			resp, body := s.do("GET", "/", "Accept-Encoding", accept)
			head, _ := s.do("HEAD", "/", "Accept-Encoding", accept)
			_, part := s.do("GET", "/", "Accept-Encoding", accept, "Range", "bytes=-100")
			if !bytes.Equal(body, want) || !bytes.Equal(part, want[len(want)-100:]) || head.ContentLength != int64(len(want)) ||
				resp.Header.Get("Content-Encoding") != wantCoding || resp.Header.Get("Vary") != "Accept-Encoding" {
				t.Errorf("%s for %q: got %d bytes and %v", coding, accept, len(body), resp.Header)
			}
			tags[resp.Header.Get("ETag")] = true
		}
		if len(tags) != 2 {
			t.Errorf("%s: the ETags are %v, want one for each coding", coding, tags)
		}
	}
}

func TestHeaders(t *testing.T) {
	resp, _ := serve(t, Options{}, []byte("<script>"), storage.Info{Name: "résumé 履歴書.html", ContentType: "text/html"}).do("GET", "/")
	for name, want := range map[string]string{
		"Content-Type": "application/octet-stream", "X-Content-Type-Options": "nosniff",
		"Content-Security-Policy": "default-src 'none'; sandbox", "Cache-Control": "private, no-cache",
		"Content-Disposition": `attachment; filename="resume ___.html"; filename*=UTF-8''r%C3%A9sum%C3%A9%20%E5%B1%A5%E6%AD%B4%E6%9B%B8.html`,
	} {
		if got := resp.Header.Get(name); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
	for name, want := range map[string]string{
		"a.txt": "a.txt", `say "hi"; x=y.txt`: `say "hi"; x=y.txt`, "a%20b'*.txt": "a%20b'*.txt", "": "",
		"a\r\nSet-Cookie: x": "a__Set-Cookie: x", `..\../x`: ".._.._x", "\xff": "\ufffd",
	} {
		header := disposition("attachment", name)
		if _, params, err := mime.ParseMediaType(header); params["filename"] != want || strings.ContainsFunc(header, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Errorf("%q: got %s, %v", name, header, err)
		}
	}
	for _, declared := range []string{
		"TEXT/HTML", "image/svg+xml", "text/xml", "application/xhtml+xml", "text/javascript", "application/x-ecmascript", "text/css",
		"application/wasm", "multipart/x-mixed-replace", "image/png, text/html", "image/png\r\nX: y", "png", "*/*", "",
	} {
		if got := passiveType(declared); got != "application/octet-stream" {
			t.Errorf("%q is served as %q", declared, got)
		}
	}
	for _, declared := range []string{"image/png", "text/plain; charset=utf-8", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"} {
		if got := passiveType(declared); got != declared {
			t.Errorf("%q is served as %q", declared, got)
		}
	}
}

func (s *site) request(path string) net.Conn {
	conn, err := net.Dial("tcp", s.addr)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { conn.Close() })
	io.WriteString(conn, "GET "+path+" HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")
	return conn
}

func TestStalledClientIsDropped(t *testing.T) {
	t.Parallel()
	const size = 32 << 20
	s := serve(t, Options{IdleTimeout: 100 * time.Millisecond}, make([]byte, size), storage.Info{})
	for _, path := range []string{"/", "/wrapped"} {
		s.closed.Store(false)
		conn := s.request(path)
		conn.Read(make([]byte, 1))
		for deadline := time.Now().Add(20 * time.Second); !s.closed.Load(); time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("%s: the connection is still open", path)
			}
		}
		if n, _ := io.Copy(io.Discard, conn); n >= size {
			t.Errorf("%s: the whole file fitted into the socket", path)
		}
	}
}

func TestBrokenFileIsNoSuccess(t *testing.T) {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	w.Write(random(1 << 20))
	w.Close()
	for _, stored := range [][]byte{[]byte("not gzip"), packed.Bytes()[:1<<19]} {
		s := serve(t, Options{}, stored, storage.Info{Encoding: "gzip", DecodedSize: 1 << 20})
		if resp, err := s.client.Get("http://" + s.addr); err == nil && resp.StatusCode != 500 {
			if _, err = io.ReadAll(resp.Body); err == nil {
				t.Error("the response looks complete")
			}
		}
	}
}

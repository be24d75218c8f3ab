//go:build services

package e2e

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"io"
	"mime/multipart"
	"net"
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app/manifest"
)

// client sends requests to one base URL. Headers are pairs of a name and a value.
type client struct {
	t       *testing.T
	base    string
	headers []string
}

var direct = &http.Client{Transport: &http.Transport{DisableKeepAlives: true, DisableCompression: true}, Timeout: patience}

// answer is a response, with the members of whichever JSON document it holds.
type answer struct {
	t      *testing.T
	status int
	header http.Header
	body   []byte

	Files        []manifest.File
	Fields       map[string][]string
	Code, Detail string
	State        string
	Received     int
}

func newAnswer(t *testing.T, status int, header http.Header, body []byte) *answer {
	a := &answer{t: t, status: status, header: header, body: body}
	_ = json.Unmarshal(body, a) // a download is not JSON
	return a
}

func answerOf(t *testing.T, resp *http.Response, err error) *answer {
	t.Helper()
	must(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must(t, err)
	return newAnswer(t, resp.StatusCode, resp.Header, body)
}

func (a *answer) want(status int) *answer {
	a.t.Helper()
	if a.status != status {
		a.t.Fatalf("got %d, want %d: %.400q", a.status, status, a.body)
	}
	return a
}

func (a *answer) refused(status int, code string) *answer {
	a.t.Helper()
	if a.want(status).Code != code {
		a.t.Fatalf("want the code %s: %s", code, a.body)
	}
	return a
}

// describes checks the answer's file at an index, and returns its URL.
func (a *answer) describes(i int, name string, data []byte) string {
	a.t.Helper()
	sum := fmt.Sprintf("%08x", crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)))
	if i >= len(a.Files) || a.Files[i].Name != name || a.Files[i].Size != int64(len(data)) || a.Files[i].CRC32C != sum {
		a.t.Fatalf("file %d is not %q of %d bytes with the checksum %s: %d %s", i, name, len(data), sum, a.status, a.body)
	}
	return a.Files[i].URL
}

func (a *answer) is(data []byte) {
	a.t.Helper()
	if !bytes.Equal(a.body, data) {
		a.t.Fatalf("got %d bytes, which are not the %d that were sent: %d %.100q", len(a.body), len(data), a.status, a.body)
	}
}

func (a *answer) at(offset int) *answer {
	a.t.Helper()
	if got := a.header.Get("Upload-Offset"); got != strconv.Itoa(offset) {
		a.t.Fatalf("Upload-Offset is %q, want %d: %d %s", got, offset, a.status, a.body)
	}
	return a
}

func (c client) with(headers ...string) client {
	c.headers = append(headers, c.headers...)
	return c
}

func (c client) request(method, path string, body []byte) *http.Request {
	c.t.Helper()
	req, err := http.NewRequest(method, c.base+path, bytes.NewReader(body))
	must(c.t, err)
	for i := 0; i < len(c.headers); i += 2 {
		req.Header.Set(c.headers[i], c.headers[i+1])
	}
	return req
}

func (c client) do(method, path string, body []byte) *answer {
	c.t.Helper()
	resp, err := direct.Do(c.request(method, path, body))
	return answerOf(c.t, resp, err)
}

func (c client) get(path string) *answer {
	c.t.Helper()
	return c.do("GET", path, nil)
}

// post sends a form with the file a.bin.
func (c client) post(path string, data []byte) *answer {
	c.t.Helper()
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	part, _ := form.CreateFormFile("file", "a.bin")
	part.Write(data)
	form.Close()
	return c.with("Content-Type", form.FormDataContentType()).do("POST", path, body.Bytes())
}

// takesAnUpload sends a file and reads it back.
func (c client) takesAnUpload() {
	c.t.Helper()
	data := random(100_000)
	c.get(c.post("/upload", data).want(201).describes(0, "a.bin", data)).want(200).is(data)
}

func (c client) tus() client { return c.with("Tus-Resumable", "1.0.0") }

// create begins a tus upload of the file a.bin.
func (c client) create(path string, length int) *answer {
	c.t.Helper()
	return c.tus().with("Upload-Length", strconv.Itoa(length), "Upload-Metadata", "filename YS5iaW4=").do("POST", path, nil)
}

func (a *answer) location() string {
	a.t.Helper()
	return a.want(201).header.Get("Location")
}

func (c client) from(offset int) client {
	return c.tus().with("Upload-Offset", strconv.Itoa(offset), "Content-Type", "application/offset+octet-stream")
}

// progress waits for an upload's report to reach a state and a number of bytes.
func (c client) progress(id, state string, received int) {
	c.t.Helper()
	eventually(c.t, fmt.Sprintf("the upload %s is %s with %d bytes", id, state, received), func() bool {
		a := c.get("/progress/" + id)
		return a.State == state && a.Received >= received
	})
}

// pending is a request whose body is sent bit by bit.
type pending struct {
	t    *testing.T
	conn net.Conn
	req  *http.Request
}

// begin sends the headers of a request with a body of that length.
func (c client) begin(method, path string, length int) *pending {
	c.t.Helper()
	conn, err := net.Dial("tcp", c.request(method, path, nil).Host)
	must(c.t, err)
	return c.beginOn(conn, method, path, length)
}

func (c client) beginOn(conn net.Conn, method, path string, length int) *pending {
	c.t.Helper()
	c.t.Cleanup(func() { conn.Close() })
	req := c.request(method, path, nil)
	var head bytes.Buffer
	fmt.Fprintf(&head, "%s %s HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\n", method, req.URL.RequestURI(), req.Host, length)
	req.Header.Write(&head)
	head.WriteString("\r\n")
	return (&pending{c.t, conn, req}).send(head.Bytes())
}

func (p *pending) send(data []byte) *pending {
	p.t.Helper()
	p.conn.SetDeadline(time.Now().Add(patience))
	_, err := p.conn.Write(data)
	must(p.t, err)
	return p
}

func (p *pending) answer() *answer {
	p.t.Helper()
	p.conn.SetDeadline(time.Now().Add(patience))
	resp, err := http.ReadResponse(bufio.NewReader(p.conn), p.req)
	return answerOf(p.t, resp, err)
}

package faults

import (
	"bufio"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"
)

const (
	formType = "Content-Type: multipart/form-data; boundary=b0und4ry"
	formEnd  = "--b0und4ry--\r\n"
	tusType  = "Content-Type: application/offset+octet-stream"
	tusOn    = "Tus-Resumable: 1.0.0"

	draftOn   = "Upload-Draft-Interop-Version: 8"
	draftType = "Content-Type: application/partial-upload"
	draftMore = "Upload-Complete: ?0"
	draftLast = "Upload-Complete: ?1"
)

func filePart(name, content string) string {
	return "--b0und4ry\r\nContent-Disposition: form-data; name=file; filename=\"" + name + "\"\r\n\r\n" + content + "\r\n"
}

func fieldPart(name string, value any) string {
	return fmt.Sprintf("--b0und4ry\r\nContent-Disposition: form-data; name=%s\r\n\r\n%v\r\n", name, value)
}

// noise returns size bytes that follow from the name.
func noise(name string, size int) string {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(name))).Read(b)
	return string(b)
}

// reply is a response with its body read.
type reply struct {
	*http.Response
	t    *testing.T
	text string
}

func (r *reply) String() string { return fmt.Sprintf("%d %.300q", r.StatusCode, r.text) }

func readReply(t *testing.T, resp *http.Response, err error) (*reply, error) {
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	return &reply{resp, t, string(text)}, err
}

// send makes a request that may fail; headers are such as "Accept: text/html".
func (n *node) send(method, url, body string, headers ...string) (*reply, error) {
	if strings.HasPrefix(url, "/") {
		url = "http://" + n.addr + url
	}
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Add(name, value)
	}
	resp, err := n.client.Do(req)
	return readReply(n.t, resp, err)
}

func (n *node) do(method, path, body string, headers ...string) *reply {
	n.t.Helper()
	var r *reply
	n.await(func() string {
		var err error
		if r, err = n.send(method, path, body, headers...); err != nil {
			n.t.Fatal(err)
		} else if n.lags && (r.StatusCode == 423 || r.StatusCode == 503) {
			return r.String()
		}
		return ""
	})
	return r
}

// want checks the status, and that the body holds each text.
func (r *reply) want(status int, texts ...string) *reply {
	r.t.Helper()
	ok := r.StatusCode == status
	for _, text := range texts {
		ok = ok && strings.Contains(r.text, text)
	}
	if !ok {
		r.t.Fatalf("got %v, want %d with %q", r, status, texts)
	}
	return r
}

// number returns a header's value, or -1.
func (r *reply) number(header string) int {
	n, err := strconv.Atoi(r.Header.Get(header))
	if err != nil {
		return -1
	}
	return n
}

type storedFile struct {
	Name, Key, URL string
	ContentType    string `json:"content_type"`
}

// files returns those of a 201.
func (r *reply) files() []storedFile {
	r.t.Helper()
	var body struct{ Files []storedFile }
	if err := json.Unmarshal([]byte(r.want(201).text), &body); err != nil {
		r.t.Fatal(err)
	}
	return body.Files
}

// collect checks the content of one of ann's files, and deletes it.
func (n *node) collect(url, content string) {
	n.t.Helper()
	if got := n.do("GET", url, "", as("ann")).want(200).text; got != content {
		n.t.Fatalf("%s has %d bytes that are not the %d that were sent", url, len(got), len(content))
	}
	n.do("DELETE", url, "", as("ann"), tusOn).want(204)
}

// wantWorking stores, reads and deletes a file.
func (n *node) wantWorking() {
	n.t.Helper()
	content := noise("proof", 100_000)
	n.collect(n.do("POST", "/upload", filePart("proof", content)+formEnd, formType, as("ann")).files()[0].URL, content)
}

// createTus starts a resumable upload of ann's.
func (n *node) createTus(length int) string {
	n.t.Helper()
	return n.do("POST", "/tus/", "", as("ann"), tusOn, fmt.Sprint("Upload-Length: ", length)).want(201).Header.Get("Location")
}

// resume sends what one of ann's uploads lacks, then checks and deletes it.
func (n *node) resume(url, content string) {
	n.t.Helper()
	if offset := n.do("HEAD", url, "", as("ann"), tusOn).want(200).number("Upload-Offset"); offset < len(content) {
		n.do("PATCH", url, content[offset:], as("ann"), tusOn, tusType, fmt.Sprint("Upload-Offset: ", offset)).want(204)
	}
	n.collect(url, content)
}

// quotaComplaint is empty if the owner has room for exactly quota-used bytes.
func (n *node) quotaComplaint(owner string, used int) string {
	n.t.Helper()
	for extra, want := range []int{201, 413} {
		r := n.do("POST", "/tus/", "", as(owner), tusOn, fmt.Sprint("Upload-Length: ", quota-used+extra))
		if r.StatusCode == 201 {
			n.do("DELETE", r.Header.Get("Location"), "", as(owner), tusOn).want(204)
		}
		if r.StatusCode != want {
			return fmt.Sprintf("%s has %d bytes, and asking for the rest and %d more gave %v", owner, used, extra, r)
		}
	}
	return ""
}

func (n *node) wantUsed(owner string, used int) {
	n.t.Helper()
	if n.lags {
		n.await(func() string { return n.quotaComplaint(owner, used) })
	} else if complaint := n.quotaComplaint(owner, used); complaint != "" {
		n.t.Fatal(complaint)
	}
}

// wire is a connection on which a test writes a request by hand.
type wire struct {
	net.Conn
	t *testing.T
	r *bufio.Reader
}

func (n *node) dial() *wire {
	n.t.Helper()
	conn, err := net.Dial("tcp", n.addr)
	if err != nil {
		n.t.Fatal(err)
	}
	n.t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	return &wire{conn, n.t, bufio.NewReader(conn)}
}

// head returns that of a request such as "POST /". A negative length makes it chunked.
func head(request string, length int, headers ...string) string {
	framing := fmt.Sprint("Content-Length: ", length)
	if length < 0 {
		framing = "Transfer-Encoding: chunked"
	}
	return strings.Join(append([]string{request + " HTTP/1.1", "Host: localhost", framing}, headers...), "\r\n") + "\r\n\r\n"
}

func (w *wire) send(text string) *wire {
	w.t.Helper()
	if _, err := io.WriteString(w, text); err != nil {
		w.t.Fatal(err)
	}
	return w
}

// reply reads the answer, and closes the connection.
func (w *wire) reply() *reply {
	w.t.Helper()
	defer w.Close()
	return w.next()
}

func (w *wire) next() *reply {
	w.t.Helper()
	resp, err := http.ReadResponse(w.r, nil)
	r, err := readReply(w.t, resp, err)
	if err != nil {
		w.t.Fatal(err)
	}
	return r
}

// halfSent is an upload of ann's that has sent the first half of its body.
type halfSent struct {
	*wire
	rest string
	// url is that of a resumable upload.
	url string
}

func (h halfSent) finish() *reply {
	h.t.Helper()
	return h.send(h.rest).reply()
}

// sendHalves begins a multipart, a PUT and a tus upload of content, and waits
// until all three run.
func (n *node) sendHalves(content string) (halves []halfSent) {
	n.t.Helper()
	begin := func(request, body, url string, headers ...string) {
		w := n.dial().send(head(request, len(body), append(headers, as("ann"))...) + body[:len(body)/2])
		halves = append(halves, halfSent{w, body[len(body)/2:], url})
	}
	url := n.createTus(len(content))
	begin("POST /upload", filePart("a", content)+filePart("b", "second")+formEnd, "", formType)
	begin("PUT /upload/a", content, "")
	begin("PATCH "+url, content, url, tusOn, tusType, "Upload-Offset: 0")
	n.awaitUploads(len(halves))
	return halves
}

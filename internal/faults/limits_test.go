package faults

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"
)

func chunk(text string) string { return fmt.Sprintf("%x\r\n%s\r\n", len(text), text) }

// flood sends start, then piece over and over, and returns the answer. A server
// that has read most bytes without answering is left waiting, and fails the test.
func (w *wire) flood(start, piece string, most int, pause time.Duration) *reply {
	w.t.Helper()
	var sending sync.WaitGroup
	defer sending.Wait()
	sending.Go(func() {
		_, err := io.WriteString(w, start)
		for sent := 0; err == nil && sent < most; sent += len(piece) {
			time.Sleep(pause)
			_, err = io.WriteString(w, piece)
		}
	})
	return w.reply()
}

func TestEndlessInputIsRefused(t *testing.T) {
	const (
		disposition = "--b0und4ry\r\nContent-Disposition: form-data; name=a"
		// most is what a server may read before it refuses, and a bound on its growth.
		most = 32 << 20
	)
	n := startNode(t, withQuotas+"fsync: false\nlimits: {max_file_size: 4MiB, max_request_size: 1TiB}\n", "GOGC=100")
	n.wantWorking()
	noLeak, memory := n.leakCheck(0), n.peakMemory()

	form, put := head("POST /upload", 1<<30, as("ann"), formType), head("PUT /upload/a", -1, as("ann"))
	for _, c := range []struct {
		name, start, piece string
		status             int
		code               string
	}{
		{"request line", "GET /", "a", 431, "headers_too_large"},
		{"request headers", "GET / HTTP/1.1\r\n", "A: b\r\n", 431, "headers_too_large"},
		{"preamble", form, "a", 400, "boundary_not_found"},
		{"preamble of near misses", form, "\r\n--b0und4ry-", 400, "boundary_not_found"},
		{"blanks after a boundary", form + "--b0und4ry", " ", 400, "malformed_body"},
		{"part header", form + disposition + "; x=", "a", 413, "part_header_too_large"},
		{"part headers", form + disposition, "\r\nA: b", 413, "part_header_too_large"},
		{"empty fields", form, disposition + "\r\n\r\n\r\n", 413, "too_many_fields"},
		{"empty files", form, filePart("a", ""), 413, "too_many_files"},
		{"blank file inputs", form, filePart("", ""), 413, "too_many_fields"},
		{"parts without headers", form, "--b0und4ry\r\n\r\n\r\n", 400, "malformed_body"},
		{"field", form + disposition + "\r\n\r\n", "a", 413, "fields_too_large"},
		{"file", form + filePart("a", "a"), "a", 413, "file_too_large"},
		{"epilogue", form + filePart("a", "a") + formEnd, "a", 400, "malformed_body"},
		{"chunked file", put, chunk(strings.Repeat("a", 1000)), 413, "file_too_large"},
		{"chunk size", put + chunk("a"), "0", 400, "malformed_chunk"},
		{"chunk extension", put + chunk("a") + "1;", "a", 400, "malformed_chunk"},
		{"chunk extensions", put, "1;" + strings.Repeat("a", 1000) + "\r\na\r\n", 400, "malformed_chunk"},
		{"trailer", put + chunk("a") + "0\r\nA: ", "b", 400, "malformed_chunk"},
		{"trailers", put + chunk("a") + "0\r\n", "A: b\r\n", 400, "malformed_chunk"},
		{"tus creation", head("POST /tus/", -1, as("ann"), tusOn, tusType, "Upload-Defer-Length: 1"),
			chunk(strings.Repeat("a", 1000)), 413, "too_large"},
		{"body without credentials", head("PUT /upload/a", -1), chunk("a"), 401, ""},
		{"body for no route", head("POST /nowhere", -1), chunk("a"), 404, "not_found"},
		{"form for no route", head("POST /nowhere", 1<<30, formType) + filePart("a", "a"), "a", 404, "not_found"},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := n.dial()
			w.t = t
			w.flood(c.start, strings.Repeat(c.piece, 1+(32<<10)/len(c.piece)), most, 0).want(c.status, c.code)
		})
	}
	noLeak()
	if grown := n.peakMemory() - memory; grown > most {
		t.Errorf("the peak of memory grew by %d MiB", grown>>20)
	}
	n.wantWorking()
}

func TestATricklingClientIsDropped(t *testing.T) {
	n := startNode(t, owners+"idle_timeout: 2s\nmin_rate: 100kB\n")
	noLeak := n.leakCheck(0)
	const length = 1 << 20
	var clients sync.WaitGroup
	for name, start := range map[string]string{
		"headers":         "POST /upload HTTP/1.1\r\nA: ",
		"preamble":        head("POST /upload", length, as("ann"), formType) + "a",
		"file":            head("POST /upload", length, as("ann"), formType) + filePart("a", "a"),
		"chunk extension": head("PUT /upload/a", -1, as("ann")) + chunk("a") + "1;",
		"tus":             head("POST /tus/", length, as("ann"), tusOn, tusType, fmt.Sprint("Upload-Length: ", length)) + "a",
	} {
		w := n.dial()
		clients.Go(func() {
			t.Run(name, func(t *testing.T) {
				w.t = t
				w.flood(start, "a", length, 50*time.Millisecond).want(408)
			})
		})
	}
	clients.Wait()
	noLeak()
}

func TestOverloadIsShed(t *testing.T) {
	n := startNode(t, withQuotas+"max_concurrent_uploads: 3\n")
	noLeak, content := n.leakCheck(0), noise("content", 200_000)
	halves := n.sendHalves(content)

	var crowd sync.WaitGroup
	for i := range times(64, 512) {
		crowd.Go(func() {
			method, path := []string{"POST", "PUT", "POST"}[i%3], []string{"/upload", "/upload/a", "/tus/"}[i%3]
			r, err := n.send(method, path, content, as("bob"), []string{formType, formType, tusType}[i%3], tusOn, "Upload-Length: 200000")
			if err != nil || r.StatusCode != 503 || r.number("Retry-After") < 1 || !strings.Contains(r.text, "max_concurrent_uploads") {
				t.Errorf("%s %s: got %v, %v; want a 503 with Retry-After", method, path, r, err)
			}
		})
	}
	n.do("GET", "/healthz", "").want(200)
	crowd.Wait()

	n.finishAll(halves, content)
	noLeak()
	n.wantWorking()
	n.wantUsed("bob", 0)
}

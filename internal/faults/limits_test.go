package faults

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"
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
	defer w.Close()
	for {
		if r := w.next(); r.StatusCode != 104 {
			return r
		}
	}
}

// endless is an input that goes on for ever, and its refusal.
type endless struct {
	name, start, piece string
	status             int
	code               string
}

// most is what a server may read before it refuses, and a bound on its growth.
const most = 32 << 20

// memoryCheck returns a function that checks the growth of the node's peak since now.
func (n *node) memoryCheck(most int) func() {
	before := n.peakMemory()
	return func() {
		if grown := n.peakMemory() - before; grown > most {
			n.t.Errorf("the peak of memory grew by %d MiB", grown>>20)
		}
	}
}

func (n *node) wantRefused(inputs []endless) {
	noLeak, noGrowth := n.leakCheck(0), n.memoryCheck(most)
	for _, c := range inputs {
		n.t.Run(c.name, func(t *testing.T) {
			w := n.dial()
			if w.t = t; isNetHTTP() && c.status == 431 {
				c.code = "" // net/http words this itself
			}
			w.flood(c.start, strings.Repeat(c.piece, 1+(32<<10)/len(c.piece)), most, 0).want(c.status, c.code)
		})
	}
	noLeak()
	noGrowth()
}

const disposition = "--b0und4ry\r\nContent-Disposition: form-data; name=a"

// nested opens parts within parts, each with a boundary of its own.
func nested(depth int) string {
	text := "--b0und4ry"
	for i := range depth {
		text += fmt.Sprintf("\r\nContent-Disposition: form-data; name=a\r\nContent-Type: multipart/mixed; boundary=level%d-\r\n\r\n--level%[1]d-", i)
	}
	return text
}

// Streams of gzip and of zstd can be joined, so each of these can be repeated.
func gzipped(text string) string {
	var b strings.Builder
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return b.String()
}

func zstded(text string) string {
	w, _ := zstd.NewWriter(nil, zstd.WithWindowSize(8<<20), zstd.WithSingleSegment(false))
	defer w.Close()
	return string(w.EncodeAll([]byte(text), nil))
}

func TestEndlessInputIsRefused(t *testing.T) {
	n := startNode(t, withQuotas+"fsync: false\nlimits: {max_file_size: 4MiB, max_request_size: 1TiB}\n", "GOGC=100")
	n.wantWorking()

	form, put := head("POST /upload", 1<<30, as("ann"), formType), head("PUT /upload/a", -1, as("ann"))
	coded := func(coding string) string { return head("PUT /upload/a", -1, as("ann"), "Content-Encoding: "+coding) }
	codedForm := head("POST /upload", 1<<30, as("ann"), formType, "Content-Encoding: gzip")
	zeros, kB := strings.Repeat("\x00", 16<<20), chunk(strings.Repeat("a", 1000))
	piece := func(size, count int, numbered bool) string {
		return form + cut("ann", "a", zeros[:size], count, numbered).fields()
	}
	large := fieldPart("a", strings.Repeat("a", 70_000)) + formEnd
	plupload := form + fieldPart("name", "a") + fieldPart("chunk", 0)
	n.wantRefused([]endless{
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

		{"nested forms", form + nested(5), "a", 400, "nested_too_deep"},
		{"nested files", form + nested(1), "\r\nContent-Disposition: file; filename=a\r\n\r\n\r\n--level0-", 413, "too_many_files"},
		{"empty nested forms", form, nested(1) + "--\r\n", 413, "too_many_fields"},
		{"file without a name", form + disposition + "\r\nContent-Type: image/png\r\n\r\n", "\x00", 413, "file_too_large"},

		{"gzip of zeros", coded("gzip"), chunk(gzipped(zeros)), 413, "file_too_large"},
		{"zstd of zeros", coded("zstd"), chunk(zstded(zeros)), 413, "file_too_large"},
		{"gzip of nothing", coded("gzip"), chunk(strings.Repeat(gzipped(""), 100)), 400, "malformed_body"},
		{"gzip's file name", coded("gzip") + chunk("\x1f\x8b\x08\x08\x00\x00\x00\x00\x00\x00"), kB, 400, "malformed_body"},
		{"deflate of nothing", coded("deflate"), chunk(strings.Repeat("\x00\x00\x00\xff\xff", 200)), 400, "malformed_body"},
		{"zstd's skipped frame", coded("zstd") + chunk("\x50\x2a\x4d\x18\xff\xff\xff\x7f"), kB, 400, "malformed_body"},
		{"zstd's window", coded("zstd") + chunk("\x28\xb5\x2f\xfd\x00\xa0"), kB, 400, "window"},
		{"gzip of a field", codedForm + gzipped(disposition+"\r\n\r\n"), gzipped(strings.Repeat("a", 1<<20)), 413, "fields_too_large"},
		{"gzip of a preamble", codedForm, gzipped(zeros), 400, "boundary_not_found"},

		{"pieces by offset", piece(10_001, 10_001, false) + filePart("a", ""), "a", 413, "too_many_pieces"},
		{"pieces by number", plupload + fieldPart("chunks", 10_001) + filePart("a", ""), "a", 413, "too_many_pieces"},
		{"pieces by range", head("PUT /upload/a", -1, as("ann"), "Content-Range: bytes 0-0/10001"), kB, 413, "too_many_pieces"},
		{"file in pieces", piece(len(zeros), 100, false) + filePart("a", ""), "a", 413, "file_too_large"},
		{"piece of no stated size", plupload + fieldPart("chunks", 2) + filePart("a", ""), "a", 413, "file_too_large"},
		{"piece past its size", piece(100, 2, false) + filePart("a", ""), "a", 400, "invalid_piece"},
		{"piece past its file", piece(100, 2, true) + filePart("a", ""), "a", 400, "invalid_piece"},
		{"piece's id", form + fieldPart("dzchunkindex", 0) + fieldPart("dzuuid", ""), "a", 413, "fields_too_large"},
		{"piece's fields", piece(100, 2, false), fieldPart("a", ""), 413, "too_many_fields"},
		{"FilePond's fields", head("POST /upload", len(large), as("ann"), formType, "Upload-Length: 5") + large, "a", 413, "fields_too_large"},
		{"FilePond's undo", head("DELETE /upload", -1, as("ann")), kB, 413, "invalid_revert"},

		{"draft", head("PUT /upload/a", -1, as("ann"), draftOn, draftMore), kB, 413, "too_large"},
		{"draft past its length", head("PUT /upload/a", -1, as("ann"), draftOn, draftMore, "Upload-Length: 5"), kB, 400, "inconsistent_length"},
		{"draft's length", head("PUT /upload/a", -1, as("ann"), draftOn, draftMore, "Upload-Length: 1000000000000000"), kB, 400, "15 digits"},

		{"list's cursor", "GET /files?after=", "a", 431, "headers_too_large"},
	})
	n.wantWorking()
}

func TestEndlessInputToASiteIsRefused(t *testing.T) {
	s := startSite(t, "fsync: false\nspool: {size: 4MiB}\nroutes: [{path: /joined/*, pieces: join}]\n", "GOGC=100")
	s.do("POST", "/form", siteForm("a", 100_000), formType).want(200)
	form, kB := head("POST /form", -1, formType, visitor), chunk(strings.Repeat("a", 1000))
	s.wantRefused([]endless{
		{"declared length", head("POST /form", 5<<20, formType), "a", 413, "spool.size"},
		{"file", form + chunk(filePart("a", "")), kB, 413, "spool.size"},
		{"field", form + chunk(fieldPart("a", "")), kB, 413, "fields_too_large"},
		{"empty files", form, chunk(filePart("a", "")), 413, "too_many_files"},
		{"part headers of many fields", form, chunk(disposition + "\r\nA: " + strings.Repeat("a", 10_000) + "\r\n\r\n\r\n"), 413, "too_large"},
		{"gzip of zeros", head("POST /form", -1, formType, "Content-Encoding: gzip") + chunk(gzipped(filePart("a", ""))),
			chunk(gzipped(strings.Repeat("\x00", 16<<20))), 413, "spool.size"},
		{"pieces", head("POST /joined/a", -1, formType) + chunk(fieldPart("name", "a")+fieldPart("chunk", 0)+fieldPart("chunks", 2)+filePart("a", "")),
			kB, 503, "spool_full"},
		{"reference", form + chunk(reference("a")), kB, 400, "1024 bytes of a reference"},
		{"file that goes ahead", head("POST /.sluice/ahead", -1, aheadOf(5<<20)...), kB, 413, "too_large"},
		{"file that goes ahead, past its length", head("POST /.sluice/ahead", -1, aheadOf(5)...), kB, 413, "length_exceeded"},
	})
	s.wantForms("a")
}

// Each takes at least 64 KiB of the spool's size.
func TestEmptyFilesThatGoAheadAreBounded(t *testing.T) {
	s := startSite(t, "fsync: false\nspool: {size: 1MiB}\n")
	for range 16 {
		s.do("POST", "/.sluice/ahead", "", aheadOf(0)...).want(201)
	}
	s.do("POST", "/.sluice/ahead", "", aheadOf(0)...).want(503, "spool_full")
	s.Kill()
	s.start().do("POST", "/.sluice/ahead", "", aheadOf(0)...).want(503, "spool_full")
}

func TestAListHasALimit(t *testing.T) {
	n := startNode(t, withQuotas+"fsync: false\n")
	for _, files := range []int{1000, 1} {
		n.do("POST", "/upload", strings.Repeat(filePart("a", ""), files)+formEnd, formType, as("ann")).want(201)
	}
	if got := strings.Count(n.do("GET", "/files?limit=2000000000", "", as("ann")).want(200, `"next"`).text, `"url"`); got != 1000 {
		t.Errorf("a page has %d files", got)
	}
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
				if w.t = t; name == "headers" && isNetHTTP() {
					w.wantDropped(start)
					return
				}
				w.flood(start, "a", length, 50*time.Millisecond).want(408)
			})
		})
	}
	clients.Wait()
	noLeak()
}

// wantDropped trickles until the server closes the connection.
func (w *wire) wantDropped(start string) {
	_, err := io.WriteString(w, start)
	for ; err == nil; _, err = io.WriteString(w, "a") {
		time.Sleep(50 * time.Millisecond)
	}
	if os.IsTimeout(err) {
		w.t.Error("the connection stays open")
	}
}

// A few hundred bytes of zstd fill a window of 8 MiB.
func TestZstdWindowsAreBounded(t *testing.T) {
	const decoders, crowd = 32, 96
	n := startNode(t, owners+"fsync: false\nroutes: [{path: /upload, chain: [discard]}]\n", "GOGC=20", "GOMEMLIMIT=off")
	noLeak, noGrowth := n.leakCheck(0), n.memoryCheck(decoders*14<<20)
	start := head("PUT /upload/a", -1, as("ann"), "Content-Encoding: zstd") + chunk(zstded(strings.Repeat("\x00", 9<<20)))
	var wires []*wire
	var refused atomic.Int32
	var clients sync.WaitGroup
	for range crowd {
		w := n.dial().send(start)
		wires = append(wires, w)
		clients.Go(func() {
			if resp, err := http.ReadResponse(w.r, nil); err == nil && resp.StatusCode == 503 && resp.Header.Get("Retry-After") != "" {
				refused.Add(1)
			}
		})
	}
	n.await(func() string {
		if got := refused.Load(); got != crowd-decoders {
			return fmt.Sprintf("%d are refused", got)
		}
		return ""
	})
	n.do("PUT", "/upload/a", gzipped("a"), as("ann"), "Content-Encoding: gzip").want(201)
	for _, w := range wires {
		_ = w.Close()
	}
	clients.Wait()
	noLeak()
	noGrowth()
	for range decoders + 1 {
		n.do("PUT", "/upload/a", zstded("a"), as("ann"), "Content-Encoding: zstd").want(201)
	}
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

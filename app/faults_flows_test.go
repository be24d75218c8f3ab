package app

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
)

// attempt sends a request, which may fail only if the fault strikes it.
func (tr *trial) attempt(method, path, body string, headers ...string) (r *reply, ok bool) {
	tr.t.Helper()
	before := tr.wire.call()
	r = tr.do(method, path, strings.NewReader(body), append(headers, as(annKey), "Tus-Resumable: 1.0.0")...)
	if r.StatusCode < 300 {
		return r, true
	}
	want := tr.status
	if method == "HEAD" {
		want = http.StatusLocked // the one status at which tus clients wait and try again
	}
	if call := tr.wire.call(); call == before || r.StatusCode != want {
		tr.t.Fatalf("%s %s, with a fault at %q (before it: %q): got %d %s", method, path, call, before, r.StatusCode, r.Text)
	}
	if strings.Contains(r.Text, faultText) {
		tr.t.Errorf("the client is told the server's own error: %s", r.Text)
	}
	return r, false
}

const faultText = "injected fault"

func (tr *trial) insist(method, path, body string, headers ...string) *reply {
	tr.t.Helper()
	for {
		if r, ok := tr.attempt(method, path, body, headers...); ok {
			return r
		}
	}
}

// collect checks a file's content, and deletes it.
func (tr *trial) collect(url, content string) {
	tr.t.Helper()
	if got := tr.insist("GET", url, "").Text; got != content {
		tr.t.Fatalf("after a fault at %q, the file has %d bytes, not the %d that were sent", tr.wire.call(), len(got), len(content))
	}
	tr.remove(url)
}

func (tr *trial) remove(url string) {
	tr.t.Helper()
	if _, ok := tr.attempt("DELETE", url, ""); !ok {
		if r := tr.do("DELETE", url, nil, as(annKey), "Tus-Resumable: 1.0.0"); r.StatusCode != 404 {
			r.want(204)
		}
	}
}

// sendWhole uploads with a POST or a PUT. A failure must leave nothing.
func (tr *trial) sendWhole(method, path, body string, contents ...string) {
	tr.t.Helper()
	contentType := map[string]string{"POST": formHeader, "PUT": "Content-Type: text/plain"}[method]
	r, ok := tr.attempt(method, path, body, contentType)
	if !ok {
		tr.wantPristine("a fault at " + tr.wire.call())
		r = tr.insist(method, path, body, contentType)
	}
	files := r.created().Files
	for i, content := range contents {
		tr.collect(files[i].URL, content)
	}
}

const offsetStream = "Content-Type: application/offset+octet-stream"

// create returns the URL of a new upload.
func (tr *trial) create(path, body string, headers ...string) (url string) {
	tr.t.Helper()
	for url == "" {
		r, _ := tr.attempt("POST", path, body, append(headers, offsetStream)...)
		url = r.Header.Get("Location")
	}
	return url
}

func uploadLength(content string) string { return fmt.Sprint("Upload-Length: ", len(content)) }

func (tr *trial) concatenate(path, first, second string) {
	tr.t.Helper()
	var parts []string
	for _, content := range []string{first, second} {
		url := tr.create(path, "", uploadLength(content), "Upload-Concat: partial")
		tr.fill(url, content, len(content))
		parts = append(parts, url)
	}
	final := tr.insist("POST", path, "", "Upload-Concat: final;"+strings.Join(parts, " ")).Header.Get("Location")
	tr.collectResumable(final, first+second)
	for _, url := range parts {
		tr.remove(url)
	}
}

// sendResumable uploads with tus, first bytes in the creation and step bytes in each PATCH.
func (tr *trial) sendResumable(path, content string, first, step int) {
	tr.t.Helper()
	url := tr.create(path, content[:first], uploadLength(content))
	tr.fill(url, content, step)
	tr.collectResumable(url, content)
}

func (tr *trial) fill(url, content string, step int) {
	tr.t.Helper()
	for reached := 0; ; {
		offset, _ := strconv.Atoi(tr.insist("HEAD", url, "").Header.Get("Upload-Offset"))
		if offset < reached {
			tr.t.Fatalf("after a fault at %q, the offset went back from %d to %d", tr.wire.call(), reached, offset)
		} else if reached = offset; offset == len(content) {
			break
		}
		end := min(offset+step, len(content))
		if _, ok := tr.attempt("PATCH", url, content[offset:end], offsetStream, fmt.Sprint("Upload-Offset: ", offset)); ok {
			reached = end
		}
	}
}

func (tr *trial) collectResumable(url, content string) {
	tr.t.Helper()
	if used, _ := tr.current.Load().routes[0].Quotas.Used(context.Background(), "ann"); used != int64(len(content)) {
		tr.t.Fatalf("after a fault at %q, a file of %d bytes costs %d", tr.wire.call(), len(content), used)
	}
	tr.collect(url, content)
}

// flows are the ways to upload a file to a route, each ending with its removal.
func (tr *trial) flows(path, tus string) map[string]func() {
	var numbers strings.Builder
	for i := range 2000 {
		fmt.Fprintln(&numbers, i)
	}
	long := numbers.String()
	return map[string]func(){
		"multipart":          func() { tr.sendWhole("POST", path, formOf("a@a.txt=short", "b=c", "d@d.txt="+long), "short", long) },
		"PUT":                func() { tr.sendWhole("PUT", path+"/a.txt", long, long) },
		"tus in pieces":      func() { tr.sendResumable(tus, long, 100, len(long)/2) },
		"tus in one PATCH":   func() { tr.sendResumable(tus, long, 0, len(long)) },
		"tus from parts":     func() { tr.concatenate(tus, "short", long) },
		"tus given up":       func() { tr.remove(tr.create(tus, "short", uploadLength(long))) },
		"tus in the request": func() { tr.sendResumable(tus, long, len(long), len(long)) },
	}
}

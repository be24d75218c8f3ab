package app

import (
	"fmt"
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/app/internal/front/fronttest"
)

const vanishingYAML = twoOwners + `
fsync: false
limits: {max_uploads_per_client: 10000}
routes: [{path: /upload, chain: [quota: {owner: 1MB}, digest, store]}]
`

// vanish sends the start of a request and resets the connection. A client that
// closes only its own half must be given no answer or a 400.
func (tr *trial) vanish(start string, reset bool) {
	tr.t.Helper()
	c := fronttest.Dial(tr.t, tr.Addr).Send(start)
	defer c.Close()
	if reset {
		_ = c.Conn.(*net.TCPConn).SetLinger(0)
		return
	}
	answer := strings.TrimPrefix(c.HalfClose().Rest(), "HTTP/1.1 100 Continue\r\n\r\n")
	_, body, _ := strings.Cut(start, "\r\n\r\n")
	if (answer != "" || body != "") && !strings.HasPrefix(answer, "HTTP/1.1 400 ") {
		tr.t.Fatalf("after %q, got %q", start, answer)
	}
}

func TestAClientVanishesAtEveryByte(t *testing.T) {
	form, key := formOf("a@a=one", "b=c", "d@d=two"), as(annKey)
	for name, request := range map[string]string{
		"multipart":         fronttest.Head("POST /upload", len(form), key, formHeader, "X-Progress-ID: p") + form,
		"chunked multipart": fronttest.Head("POST /upload", -1, key, formHeader) + fronttest.Chunked(form, 100),
		"PUT":               fronttest.Head("PUT /upload/a", 7, key, "Expect: 100-continue") + "content",
		"chunked PUT":       fronttest.Head("PUT /upload/a", -1, key) + fronttest.Chunked("content", 3),
		"tus creation": fronttest.Head("POST /tus/", 7, key, offsetStream, "Tus-Resumable: 1.0.0", "Upload-Length: 7",
			"Expect: 100-continue") + "content",
	} {
		t.Run(name, func(t *testing.T) {
			tr := newTrial(newServer(t, t.TempDir(), vanishingYAML), new(tripwire))
			for cut := range len(request) {
				tr.vanish(request[:cut], true)
				tr.vanish(request[:cut], false)
			}
			tr.wantPristine("the clients vanished")
			// The request itself is a good one.
			if answer := fronttest.Dial(t, tr.Addr).Send(request).HalfClose().Rest(); !strings.Contains(answer, "HTTP/1.1 201 ") {
				t.Errorf("the whole request got %q", answer)
			}
		})
	}
}

func TestAPatchVanishesAtEveryByte(t *testing.T) {
	const content = "0123456789abcdefghij"
	tr := newTrial(newServer(t, t.TempDir(), vanishingYAML), new(tripwire))
	headers := []string{as(annKey), "Tus-Resumable: 1.0.0", offsetStream}
	for cut := 0; ; cut++ {
		url := tr.insist("POST", "/tus/", "", fmt.Sprint("Upload-Length: ", len(content))).Header.Get("Location")
		head := fronttest.Head("PATCH "+url, len(content), append(headers, "Upload-Offset: 0")...)
		tr.vanish((head + content)[:cut], false)

		arrived := max(cut-len(head), 0)
		if got := tr.insist("HEAD", url, "").Header.Get("Upload-Offset"); got != strconv.Itoa(arrived) {
			t.Fatalf("the offset is %s after %d bytes", got, arrived)
		}
		tr.insist("PATCH", url, content[arrived:], offsetStream, fmt.Sprint("Upload-Offset: ", arrived))
		if tr.collect(url, content); arrived == len(content)-1 {
			break
		}
	}
	tr.wantPristine("the clients vanished")
}

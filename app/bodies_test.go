package app

import (
	"bufio"
	"compress/gzip"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"
)

// raw sends a request exactly as it is written.
func (s *server) raw(text string) *reply {
	s.t.Helper()
	conn, err := net.Dial("tcp", s.Addr)
	if err != nil {
		s.t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	return (&wire{conn, s.t, bufio.NewReader(conn)}).send(text).reply()
}

// chunked sends content as one chunk, followed by a trailer unless that is empty.
func (s *server) chunked(method, path, content, trailer string, headers ...string) *reply {
	s.t.Helper()
	if trailer != "" {
		trailer += "\r\n"
	}
	return s.raw(fmt.Sprintf("%s %s HTTP/1.1\r\n%s\r\n\r\n%x\r\n%s\r\n0\r\n%s\r\n", method, path,
		strings.Join(append(headers, "Host: a", "Transfer-Encoding: chunked"), "\r\n"), len(content), content, trailer))
}

func (s *server) wantStored(r *reply, name, content string) {
	s.t.Helper()
	files := r.created().Files
	if len(files) != 1 || files[0].Name != name || s.get(files[0].URL).Text != content {
		s.t.Errorf("got %+v, want %q with %q", files, name, content)
	}
}

func TestABareFileAndAFormAreToldApart(t *testing.T) {
	s := start(t, "")
	s.wantStored(s.put("/upload/p.png", formOf("file@q.png=x"), formHeader), "q.png", "x")
	s.wantStored(s.put("/upload/a.txt", "x", "Content-Type: multipart/form-data"), "a.txt", "x")
	s.wantStored(s.put("/upload/a.mht", formOf("a=b"), "Content-Type: multipart/related; boundary=b0und"), "a.mht", formOf("a=b"))
	s.wantStored(s.do("POST", "/upload/a.txt", strings.NewReader("a=b"), "Content-Type: application/x-www-form-urlencoded"), "a.txt", "a=b")
	s.wantStored(s.post("/upload/a.txt", formOf("file@b.txt=x")), "b.txt", "x")
	s.wantStored(s.do("POST", "/upload", strings.NewReader(formOf("f@a=x")), "Content-Type: multipart/mixed; boundary=b0und"), "a", "x")
	s.put("/upload/a", formOf("f@a=x"), formHeader, "Content-Range: bytes 1-1/2").want(200) // a piece
}

func TestABodyWithoutALengthIsNoEmptyFile(t *testing.T) {
	s := start(t, "")
	for _, head := range []string{
		"PUT /upload/a HTTP/1.0", "POST /upload/a HTTP/1.0", "PUT /upload/a HTTP/1.1\r\nHost: a\r\nContent-Type: text/plain",
		"POST /upload HTTP/1.0\r\n" + formHeader,
	} {
		s.raw(head+"\r\n\r\nhello").refused(411, "length_required")
	}
	s.wantFiles(0)
	s.wantStored(s.raw("PUT /upload/a HTTP/1.0\r\ncontent-length: 0\r\n\r\n"), "a", "")
	s.wantStored(s.raw("PUT /upload/a HTTP/1.1\r\nHost: a\r\n\r\n"), "a", "") // as curl -X PUT sends it
}

func TestDeclaredChecksumsAreCheckedOnAnyRoute(t *testing.T) {
	form := formOf("f@a=hello")
	for _, yaml := range []string{"", "routes: [{path: /upload, chain: [store]}]"} {
		s := start(t, yaml)
		for _, c := range [][4]string{{"PUT", "/upload/a", "hello", "Content-Type: text/plain"}, {"POST", "/upload", form, formHeader}} {
			right, wrong := "Content-Digest: "+sha256Of(c[2]), "Content-Digest: "+sha256Of("other")
			s.chunked(c[0], c[1], c[2], wrong, c[3], "Trailer: Content-Digest").refused(400, "digest_mismatch")
			s.chunked(c[0], c[1], c[2], wrong, c[3]).want(400)
			s.chunked(c[0], c[1], c[2], "", c[3], wrong).refused(400, "digest_mismatch")
			s.wantStored(s.chunked(c[0], c[1], c[2], right, c[3], "Trailer: Content-Digest"), "a", "hello")
		}
		s.wantFiles(2)
	}
}

func gzipped(text string) string {
	var b strings.Builder
	w := gzip.NewWriter(&b)
	w.Write([]byte(text))
	w.Close()
	return b.String()
}

func TestLimitsAndQuotasCountDecodedBytes(t *testing.T) {
	const coded = "Content-Encoding: gzip"
	long := strings.Repeat("x", 5000)
	for setting, status := range map[string]int{
		"limits: {max_file_size: 4999}": 413, "limits: {max_request_size: 4999}": 413, "validate: {'*': {max_size: 4999}}": 422,
		"chain: [{quota: {file: 4999}}, store]": 413, "chain: [{quota: {owner: 4999}}, store]": 413, "validate: {'*': {min_size: 5000}}": 201,
	} {
		s := start(t, twoOwners+"routes: [{path: /upload, "+setting+"}]")
		s.put("/upload/a", gzipped(long), coded, as(annKey)).want(status)
		s.post("/upload", gzipped(formOf("f@a="+long)), coded, as(annKey)).want(status)
	}
	s := start(t, "")
	s.wantStored(s.put("/upload/a", gzipped(long), coded), "a", long)
	s.wantStored(s.post("/upload", formOf("f@a=x"), "Content-Encoding: UTF-8"), "a", "x")
	s.dial("PUT", "/upload/a", 5, "Content-Encoding: br", "Expect: 100-continue").reply().refused(415, "unsupported_content_encoding")
}

func TestCharsets(t *testing.T) {
	s := start(t, "routes: [{path: /upload, charset: shift_jis}]")
	const part = "--b0und\r\nContent-Disposition: form-data; name=f; filename=\"%s\"\r\n\r\nx\r\n--b0und--\r\n"
	s.wantStored(s.post("/upload", fmt.Sprintf(part, "\x97\x5c\x92\xe8\x95\x5c.pdf")), "予定表.pdf", "x")
	s.wantStored(s.put("/upload/%97%5C%92%E8%95%5C.pdf", "x"), "予定表.pdf", "x")
	s.wantStored(s.put("/upload/%E4%BA%88.pdf", "x"), "予.pdf", "x")

	const declared = "text/plain; charset=utf-8"
	url := s.create("Upload-Length: 0", "Upload-Metadata: filetype dGV4dC9wbGFpbjsgY2hhcnNldD11dGYtOA==")
	for _, url := range []string{url, s.put("/upload/a", "é", "Content-Type: "+declared).created().Files[0].URL} {
		if got := s.get(url).Header.Get("Content-Type"); got != declared {
			t.Errorf("%s comes back as %q", url, got)
		}
	}
}

package app

import (
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/sluice-gateway/sluice/upload"
)

func TestMain(m *testing.M) {
	// fasthttp's and Fiber's clocks run for the life of the process, and a worker
	// pool's cleaner sleeps on after its server has gone.
	goleak.VerifyTestMain(eachFront{m},
		goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"),
		goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.(*workerPool).Start.func2"))
}

// onNetHTTP has the tests' gateways served by net/http.
var onNetHTTP bool

// eachFront runs every test on each front.
type eachFront struct{ *testing.M }

func (m eachFront) Run() int {
	if failed := m.M.Run(); failed != 0 {
		return failed
	}
	onNetHTTP = true
	fmt.Println("Again on net/http:")
	return m.M.Run()
}

const pngHead = "\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR"

func TestUploadDownloadDelete(t *testing.T) {
	s := start(t, "")
	r := s.post("/upload", formOf("title=hello", "file@a.txt=hello"))
	id := r.created().Files[0].ID
	want := fmt.Sprintf(`{"url":"/files/%[1]s","fields":{"title":["hello"]},"files":[{"id":"%[1]s","field":"file","name":"a.txt","size":5,`+
		`"content_type":"application/octet-stream","crc32c":"9a71bb4c","url":"/files/%[1]s","key":"%[1]s"}]}`+"\n", id)
	url := "/files/" + id
	if r.Text != want || r.Header.Get("Location") != url {
		t.Errorf("got %s at %q, want %s", r.Text, r.Header.Get("Location"), want)
	}
	if onDisk, err := os.ReadFile(filepath.Join(s.Dir, "files", id)); string(onDisk) != "hello" {
		t.Errorf("the file holds %q, %v", onDisk, err)
	}

	s.Stop()
	s = startIn(t, s.Dir, "")
	got := s.get(url).want(200)
	if h := got.Header; got.Text != "hello" || !strings.HasPrefix(h.Get("Content-Disposition"), "attachment") || h.Get("X-Content-Type-Options") != "nosniff" {
		t.Errorf("got %q with %v", got.Text, h)
	}
	if head := s.do("HEAD", url, nil).want(200); head.ContentLength != 5 {
		t.Errorf("HEAD says %d bytes", head.ContentLength)
	}
	if part := s.get(url, "Range: bytes=1-2").want(206); part.Text != "el" {
		t.Errorf("the range is %q", part.Text)
	}
	s.get(url, "If-None-Match: "+got.Header.Get("ETag")).want(304)
	s.do("DELETE", url, nil).want(204)
	s.get(url).refused(404, "not_found")
	s.do("DELETE", url, nil).refused(404, "not_found")
	s.wantFiles(0)
}

func TestAnswerIsJSONWhateverTheText(t *testing.T) {
	const text = "\"\\\x01<é\u2028>\n"
	s := start(t, "")
	body := s.post("/upload", formOf("b="+text, "a=1", "b=2", `f@say "hi" 履歴書.txt=`, "f@b=x")).created()
	if !slices.Equal(body.Fields["b"], []string{text, "2"}) || body.Files[0].Name != `say "hi" 履歴書.txt` || body.Files[0].Size != 0 || body.Files[1].Name != "b" {
		t.Errorf("got %+v", body)
	}
	if got := s.post("/upload", formOf("f@=")).want(201).Text; got != `{"fields":{},"files":[]}`+"\n" {
		t.Errorf("a blank file input gave %s", got)
	}
}

func TestChunkedAndKeptAlive(t *testing.T) {
	s := start(t, "")
	content := strings.Repeat("0123456789\r\n", 300_000)
	unknownLength := io.MultiReader(strings.NewReader(formOf("f@a=" + content)))
	if s.get(s.do("POST", "/upload", unknownLength, formHeader).created().Files[0].URL).Text != content {
		t.Error("the chunked upload came back changed")
	}
	form := formOf("f@a=x")
	w := s.dial("POST", "/upload", len(form), formHeader, "Expect: 100-continue")
	w.reply().want(100)
	w.send(form).reply().created()
	w.send("GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n").reply().want(200)
}

func TestRawPut(t *testing.T) {
	sha, md := sha256.Sum256([]byte("hello")), md5.Sum([]byte("hello"))
	digests := []string{
		"Content-Digest: sha-256=:" + base64.StdEncoding.EncodeToString(sha[:]) + ":", "Content-MD5: " + base64.StdEncoding.EncodeToString(md[:]),
	}
	for _, yaml := range []string{"", "routes: [{path: /upload, chain: [store]}]"} {
		s := start(t, yaml)
		f := s.put("/upload/dir/r%C3%A9sum%C3%A9%20100%25.txt", "hello", append(digests, "Content-Type: text/plain")...).created().Files[0]
		if f.Name != "résumé 100%.txt" || f.Field != "file" || f.ContentType != "text/plain" || s.get(f.URL).Text != "hello" {
			t.Errorf("got %+v", f)
		}
		for _, digest := range digests {
			s.put("/upload/a", "hellO", digest).want(400)
		}
		s.put("/upload/empty", "").created()
		s.wantFiles(2)
	}
}

func TestWrongRequests(t *testing.T) {
	s := start(t, "")
	form := formOf("f@a=1", "f@b=2")
	s.do("POST", "/upload", strings.NewReader("a=1"), "Content-Type: application/x-www-form-urlencoded").refused(415, "not_a_form", "curl -F")
	s.do("POST", "/upload", strings.NewReader(form), "Content-Type: multipart/form-data").refused(400, "missing_boundary")
	s.post("/upload", "").refused(400, "boundary_not_found")
	s.do("POST", "/upload", io.MultiReader(), formHeader).refused(400, "boundary_not_found")
	s.post("/upload", "no boundary here").refused(400, "boundary_not_found")
	s.post("/upload", form[:len(form)-6]).refused(400, "incomplete_body")
	s.post("/upload", form, "Content-Encoding: br").refused(415, "unsupported_content_encoding")
	s.put("/upload/", "x").refused(400, "missing_name")
	s.put("/upload", "x").refused(400, "missing_name")
	s.put("/upload/a", "x", "Content-Range: bytes 1-1/2").refused(409, "pieces_missing")
	s.get("/upload").refused(405, "method_not_allowed", "POST")
	s.get("/nowhere").refused(404, "not_found")
	s.get("/healthz", "Cookie: "+strings.Repeat("x", 20<<10)).refused(431, "headers_too_large")

	w := s.dial("POST", "/upload", len(form), formHeader).send(form[:len(form)-2])
	_ = w.Conn.(interface{ CloseWrite() error }).CloseWrite()
	w.reply().refused(400, "incomplete_body")
	s.wantFiles(0)
}

func TestLimitsReachTheClient(t *testing.T) {
	s := start(t, "limits: {max_file_size: 1MiB, max_request_size: 300MiB}\ncors: {origins: [https://app.example]}")
	atLimit := strings.Repeat("x", 1<<20)
	s.post("/upload", formOf("f@a="+atLimit)).created()
	s.post("/upload", formOf("f@ok=1", "f@a="+atLimit+"x")).refused(413, "file_too_large", "1 MiB", "max_file_size")
	s.post("/upload", formOf("big="+strings.Repeat(atLimit, 5))).refused(413, "fields_too_large", "no file name")

	// This client reads only once it has sent everything.
	head := strings.TrimSuffix(formOf("f@a="), "\r\n--b0und--\r\n")
	w := s.dial("POST", "/upload", len(head)+200<<20, formHeader).send(head)
	for range 200 {
		w.send(atLimit)
	}
	w.reply().refused(413, "file_too_large")

	const origin = "Origin: https://app.example"
	early := s.dial("POST", "/upload", 301<<20, formHeader, origin, "Expect: 100-continue").reply()
	early.refused(413, "request_too_large")
	if early.Header.Get("Access-Control-Allow-Origin") != "https://app.example" || early.Header.Get("X-Request-Id") == "" {
		t.Errorf("the early refusal has the headers %v", early.Header)
	}
	s.dial("PUT", "/upload/a", 200<<20, "Expect: 100-continue").reply().refused(413, "file_too_large")
	s.wantFiles(1)
}

func TestDeclaredLengthBeyondFreeSpace(t *testing.T) {
	s := start(t, "limits: {max_file_size: 4000TB}")
	s.dial("PUT", "/upload/a", 1<<51, "Expect: 100-continue").reply().refused(507, "insufficient_storage")
}

func TestSlowCompletesAndSilentIsDropped(t *testing.T) {
	s := start(t, "idle_timeout: 1s")
	slow, silent := s.dial("PUT", "/upload/slow", 25_000), s.dial("PUT", "/upload/silent", 100_000).send(strings.Repeat("x", 50_000))
	for range 25 {
		time.Sleep(100 * time.Millisecond)
		slow.send(strings.Repeat("x", 1000))
	}
	slow.reply().created()
	silent.reply().want(408)
	s.wantFiles(1)
}

func TestSniffRefusesAfterTheFirstBytes(t *testing.T) {
	s := start(t, "routes: [{path: /upload, chain: [{sniff: {allow: [image/*]}}, store]}]")
	s.dial("PUT", "/upload/photo.png", 1<<30, "Content-Type: image/png").send("MZ" + strings.Repeat("\x00", 5000)).reply().want(415)
	if f := s.put("/upload/a", pngHead).created().Files[0]; f.ContentType != "image/png" {
		t.Errorf("got %+v", f)
	}
	s.wantFiles(1)
}

func TestValidationReportsEveryField(t *testing.T) {
	s := start(t, "routes: [{path: /upload, validate: {cv: {required: true}, photo: {extensions: [png]}, file: {max_size: 1}}}]")
	doc := s.post("/upload", formOf("photo@a.png=1", "photo@b.exe=1", "photo@c.png=")).refused(422, "validation_failed")
	if len(doc.Errors["cv"]) != 1 || len(doc.Errors["photo"]) != 2 {
		t.Errorf("got %+v", doc.Errors)
	}
	s.dial("PUT", "/upload/a", 2, "Expect: 100-continue").reply().refused(422, "validation_failed", "max_size")
	s.wantFiles(0)
}

func TestKeysAndRoutes(t *testing.T) {
	other := t.TempDir()
	s := start(t, "routes:\n- {path: /upload, key: '{field:album}/{name}'}\n- {path: /other/zip, storage: '"+other+"', chain: [digest, compress, store]}")
	form := formOf("f@50% #1?.txt=x", "album=../été")
	first, second := s.post("/upload", form).created().Files[0], s.post("/upload", form).created().Files[0]
	if !strings.Contains(first.Key, "été/50") || first.Key == second.Key || !slices.Contains(s.filesIn("files"), first.Key) {
		t.Errorf("the keys are %q and %q in %q", first.Key, second.Key, s.filesIn("files"))
	}
	s.get(first.URL).want(200)
	s.get(second.URL).want(200)
	s.get(strings.Replace(first.URL, first.ID, second.ID, 1)).want(404)
	s.get("/files/" + first.ID + "/..%2Fformat").want(404)
	s.post("/upload", formOf("f@a=x")).want(422)
	s.wantFiles(2)

	text := strings.Repeat("text ", 1000)
	zipped := s.put("/other/zip/a.txt", text).created().Files[0]
	onDisk, _ := os.ReadFile(filepath.Join(other, "files", zipped.Key))
	if zipped.Size != int64(len(text)) || s.get(zipped.URL).Text != text || s.get(zipped.URL, "Accept-Encoding: gzip").Text != string(onDisk) || len(onDisk) > 200 {
		t.Errorf("got %+v, stored in %d bytes", zipped, len(onDisk))
	}
}

func TestFilesExpire(t *testing.T) {
	s := start(t, "routes: [{path: /upload, expire_after: 1s}, {path: /keep}]")
	brief, kept := s.put("/upload/a", "x").created().Files[0], s.put("/keep/a", "x").created().Files[0]
	s.wantFiles(1)
	s.get(brief.URL).want(404)
	s.get(kept.URL).want(200)
}

// byName is a registered handler that acts on a file's name.
type byName struct{ Upload }

func (h byName) NewFile(info upload.FileInfo) error {
	switch info.Name {
	case "skip":
		return fmt.Errorf("%w: not for %s", upload.ErrSkipFile, h.Route)
	case "stop":
		return upload.ErrStopUpload
	case "panic":
		panic("handler bug")
	}
	return nil
}
func (byName) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) { return chunk, nil }
func (byName) FileComplete(int64) (*upload.File, error)           { return nil, nil }
func (byName) ChunkSize() int                                     { return 4096 }

var withByName = Options{Handlers: map[string]HandlerFactory{
	"by-name": func(options map[string]string) (func(Upload) upload.Handler, error) {
		if options["mode"] == "wrong" {
			return nil, fmt.Errorf("no such mode")
		}
		return func(u Upload) upload.Handler { return byName{u} }, nil
	},
}}

func TestRegisteredHandler(t *testing.T) {
	for _, step := range []string{"by-name", "{by-name: {chunk_size: 8}}"} {
		s := start(t, "routes: [{path: /upload, chain: ["+step+", store]}]", withByName)
		body := s.post("/upload", formOf("f@skip=1", "f@a=2")).created()
		if len(body.Files) != 1 || !strings.Contains(body.Skipped[0].Reason, "not for /upload") {
			t.Errorf("got %+v", body)
		}
		s.post("/upload", formOf("f@a=1", "f@stop=2")).refused(422, "upload_stopped")
		doc := s.post("/upload", formOf("f@a=1", "f@panic=2")).refused(500, "internal_error")
		if text, _ := json.Marshal(doc); strings.Contains(string(text), "handler bug") || !strings.Contains(s.Log.String(), "handler bug") {
			t.Errorf("the panic belongs in the log alone: %s", text)
		}
		s.wantFiles(1)
	}
}

func TestCheck(t *testing.T) {
	check := func(chain string) ([]RoutePlan, error) {
		cfg, err := loadYAML(t, "chunk_size: 128KiB\nroutes: [{path: /upload, chain: "+chain+"}]")
		if err != nil {
			return nil, err
		}
		return Check(cfg, withByName)
	}
	for chain, want := range map[string]string{
		"[digest, store]":                                  "131072 store",
		"[digest, by-name, store]":                         "4096 by-name",
		"[{digest: {chunk_size: 1KiB}}, store]":            "1024 digest",
		"[{by-name: {chunk_size: 1MiB}}, store]":           "131072 store",
		"[log, progress, compress, discard]":               "131072 ",
		"[store, {quota: {file: 1MB}}]":                    "keeps the bytes",
		"[compress, sniff, store]":                         "compressed bytes",
		"[snif, store]":                                    "sniff",
		"[{by-name: {mode: wrong}}, store]":                "no such mode",
		"[digest, store], key: '{nonsense}'":               "nonsense",
		"[store], auth: {jwt: {public_key_file: missing}}": "missing",
	} {
		plans, err := check(chain)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(plans[0].ChunkSize, " ", plans[0].ChunkSizeBy)
		}
		if got != want && (err == nil || !strings.Contains(got, want)) {
			t.Errorf("%s: got %q, want %q", chain, got, want)
		}
	}
}

func TestUnknownMethodIsAnsweredLikeAnyError(t *testing.T) {
	s := start(t, "")
	s.do("PROPFIND", "/upload", nil, "X-Request-Id: plain").refused(400, "bad_request", "method")
	s.dial("MKCOL", "/upload", 1, "X-Request-Id: expecting", "Expect: 100-continue").reply().want(400)
	eventually(t, "a line in the log for each", func() bool { return strings.Count(s.Log.String(), "the method is not") == 2 })
}

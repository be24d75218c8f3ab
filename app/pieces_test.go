package app

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
)

const someUUID = "0b9f4c1e-7d2a-4e55-9a31-6c0d8e2f7b44"

// series is a file as a library sends it, in pieces of four bytes.
type series struct {
	*server
	text, id string
	headers  []string
}

func (f series) piece(n int) string { return f.text[4*n : min(4*n+4, len(f.text))] }
func (f series) count() int         { return (len(f.text) + 3) / 4 }

func (f series) dropzone(n int) *reply {
	return f.post("/upload", formOf("dzuuid="+f.id, fmt.Sprint("dzchunkindex=", n), fmt.Sprint("dztotalfilesize=", len(f.text)), "dzchunksize=4",
		fmt.Sprint("dztotalchunkcount=", f.count()), "album=7", "file@a.txt="+f.piece(n)), f.headers...)
}

// webUploader gives no offsets, so its pieces take the way that every store has.
func (f series) webUploader(n int) *reply {
	return f.post("/upload", formOf("sluice_id="+f.id, "id=WU_FILE_0", "name=a.txt", fmt.Sprint("size=", len(f.text)), fmt.Sprint("chunks=", f.count()),
		fmt.Sprint("chunk=", n), "file@a.txt="+f.piece(n)), f.headers...)
}

// uploady is the chunked sender of @rpldy: a form whose only word of the piece is a Content-Range.
func (f series) uploady(n int) *reply {
	return f.post("/upload", formOf("album=7", "file@a.txt="+f.piece(n)),
		append(f.headers, fmt.Sprintf("Content-Range: bytes %d-%d/%d", 4*n, 4*n+len(f.piece(n))-1, len(f.text)))...)
}

// sends has each of some pieces acknowledged, without the file being whole.
func (f series) sends(numbers ...int) {
	f.t.Helper()
	for _, n := range numbers {
		f.flow(n).want(200)
	}
}

func (f series) flowFields(n int) []string {
	return []string{
		fmt.Sprint("flowChunkNumber=", n+1), "flowChunkSize=4", fmt.Sprint("flowTotalSize=", len(f.text)), "flowIdentifier=" + f.id,
		"flowFilename=a.txt", fmt.Sprint("flowTotalChunks=", f.count()),
	}
}

func (f series) flow(n int) *reply {
	return f.post("/upload", formOf(append(f.flowFields(n), "file@a.txt="+f.piece(n))...), f.headers...)
}

func (f series) ask(n int) *reply {
	return f.get("/upload?"+strings.Join(f.flowFields(n), "&"), f.headers...)
}

func TestPiecesInAnyOrderAtOnceAndTwice(t *testing.T) {
	for _, send := range []func(series, int) *reply{series.dropzone, series.webUploader, series.flow} {
		s := start(t, "routes: [{path: /upload}]")
		f := series{server: s, text: strings.Repeat("abcdefghijk", 9), id: someUUID}
		var running sync.WaitGroup
		for _, n := range rand.New(rand.NewPCG(1, 2)).Perm(2 * f.count()) {
			running.Go(func() {
				if r := send(f, n/2); r.StatusCode != 200 && r.StatusCode != 201 {
					t.Errorf("piece %d: %s", n/2, r.Text)
				}
			})
		}
		running.Wait()
		s.wantStored(send(f, 3), "a.txt", f.text)
		s.wantFiles(1)
		if left := s.filesIn("partials/data"); len(left) > 0 {
			t.Errorf("%v are left", left)
		}
	}
}

func TestTwoFilesOfOneNameAndSizeAreNeverJoined(t *testing.T) {
	pair := func() (*server, series, series) {
		s := start(t, "routes: [{path: /upload}]")
		return s, series{s, "aaaabbbbcccc", "12-atxt", nil}, series{s, "aaaaBBBBCCCC", "12-atxt", nil}
	}
	t.Run("two clients", func(t *testing.T) {
		s, a, b := pair()
		b.headers = []string{"User-Agent: another"}
		a.flow(0).want(200)
		b.flow(1).want(200)
		a.flow(2).want(200)
		b.flow(2).want(200)
		s.wantStored(a.flow(1), "a.txt", a.text)
		s.wantStored(b.flow(0), "a.txt", b.text)
	})
	t.Run("a new version fills the gap of an old one", func(t *testing.T) {
		s, a, b := pair()
		a.flow(0).want(200)
		a.flow(2).want(200)
		for n := range 2 {
			b.ask(n).want(204)
			b.flow(n).want(200)
		}
		b.flow(2).refused(409, "pieces_differ", "30s")
		a.flow(1).refused(410, "upload_refused")
		s.wantFiles(0)
	})
	t.Run("one after the other", func(t *testing.T) {
		s, a, b := pair()
		for _, f := range []series{a, b} {
			f.flow(0).want(200)
			f.flow(1).want(200)
			s.wantStored(f.flow(2), "a.txt", f.text)
		}
	})
	t.Run("after the old one has fallen silent", func(t *testing.T) {
		s, a, b := pair()
		s.current.Load().routes[0].unfinished.Quiet = 1
		a.flow(0).want(200)
		b.text = "AAAABBBB1234"
		b.flow(0).want(200)
	})
	t.Run("an id of the page's own lets a client resume", func(t *testing.T) {
		s, a, _ := pair()
		a.id = "12-atxt-1766385000000"
		a.ask(0).want(204)
		a.flow(0).want(200)
		a.flow(2).want(200)
		a.ask(0).want(200)
		a.ask(1).want(204)
		s.wantStored(a.flow(1), "a.txt", a.text)
	})
}

func TestAPieceIsNeverStoredAsAFile(t *testing.T) {
	s := start(t, "routes: [{path: /upload}, {path: /pass, pieces: pass}]")
	for sender, form := range map[string]string{
		"Kendo":         formOf("files@blob=x", `metadata={"chunkIndex":0,"totalChunks":3,"uploadUid":"u"}`),
		"DevExtreme":    formOf("files[]@blob=x", `chunkMetadata={"Index":0,"TotalCount":3}`),
		"Syncfusion":    formOf("f@a=x", "chunk-index=0", "chunkIndex=0", "total-chunk=3", "totalChunk=3"),
		"does not know": formOf("chunk_index=1", "total_chunks=3", "f@a=x"),
		"before the":    formOf("f@a=x", "name=a", "chunk=0", "chunks=2"),
	} {
		s.post("/upload", form).refused(400, "unjoinable_piece", sender)
	}
	s.put("/pass/a", "x", "Content-Range: bytes 0-0/2").refused(400, "partial_upload")
	s.put("/pass/a", "x", "Upload-Complete: ?0", "Upload-Draft-Interop-Version: 6").refused(400, "partial_upload")
	s.put("/upload/a", "x", "Upload-Complete: ?0").refused(400, "unsupported_draft_version")
	s.wantFiles(0)
	s.wantStored(s.post("/upload", formOf("chunk=3", "name=a", "f@a=x")), "a", "x")
	s.wantStored(s.post("/pass", formOf("name=a", "chunk=0", "chunks=2", "f@a=x")), "a", "x")
	s.wantStored(s.put("/upload/a", "x", formHeader), "a", "x")
}

// The requests are those of vue-upload-component 3.2, huge-uploader 1.2 and @rpldy/chunked-sender 1.13.
func TestVueAndHugeUploaderAreRefusedAndUploadyIsJoined(t *testing.T) {
	s := start(t, "routes: [{path: /upload}]")
	const session, asJSON = `{"phase":"start","mime_type":"text/plain","size":9,"name":"a.txt"}`, "Content-Type: application/json"
	for _, path := range []string{"/upload", "/upload/a.txt"} {
		s.do("POST", path, strings.NewReader(session), asJSON).refused(400, "unjoinable_piece", "vue-upload-component", "chunking off", "tus")
	}
	s.post("/upload", formOf("phase=upload", "session_id=1", "start_offset=0", "chunk@blob=x")).refused(400, "unjoinable_piece", "vue-upload-component")
	huge := func(total string) *reply {
		return s.post("/upload", formOf("file@blob=x"), "uploader-file-id: 1797977471234", "uploader-chunks-total: "+total, "uploader-chunk-number: 0")
	}
	huge("2").refused(400, "unjoinable_piece", "huge-uploader", "tus")
	huge("10").refused(400, "unjoinable_piece", "huge-uploader")
	s.wantFiles(0)
	s.wantStored(huge("1"), "blob", "x")
	s.wantStored(s.do("POST", "/upload/a.json", strings.NewReader(`{"phase":"start"}`), asJSON), "a.json", `{"phase":"start"}`)

	f := series{server: s, text: "aaaabbbbc"}
	f.uploady(2).want(200)
	f.uploady(0).want(200)
	s.wantStored(f.uploady(1), "a.txt", f.text)
}

func TestDraftResumesAfterA104(t *testing.T) {
	s := start(t, "routes: [{path: /upload}]")
	for v := 3; v <= 8; v++ {
		version, flag, last := fmt.Sprint("Upload-Draft-Interop-Version: ", v), "Upload-Complete", "?1"
		if v == 3 {
			flag, last = "Upload-Incomplete", "?0"
		}
		text := strings.Repeat("0123456789", 2000)
		interim := s.dial("PUT", "/upload/a.txt", len(text), version, flag+": "+last).send(text[:12000]).reply().want(104)
		url, offset := interim.Header.Get("Location"), 0
		head := s.do("HEAD", url, nil, version).want(204) // which ends the request that hangs
		if _, err := fmt.Sscan(head.Header.Get("Upload-Offset"), &offset); err != nil || head.Header.Get(flag) == last {
			t.Fatalf("version %d: %v", v, head.Header)
		}
		patch := func(at int) *reply {
			return s.do("PATCH", url, strings.NewReader(text[at:]), version, flag+": "+last, "Content-Type: application/partial-upload", fmt.Sprint("Upload-Offset: ", at))
		}
		if got := patch(offset + 1).want(409).Header.Get("Upload-Offset"); got != fmt.Sprint(offset) {
			t.Errorf("version %d: the 409 gives the offset %q", v, got)
		}
		s.wantStored(patch(offset), "a.txt", text)
		if got := s.do("HEAD", url, nil, version).want(204).Header.Get(flag); got != last {
			t.Errorf("version %d: %s is %q at the end", v, flag, got)
		}
	}
}

package sniff_test

import (
	"archive/zip"
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/sluice-gateway/sluice/handlers"
	ct "github.com/sluice-gateway/sluice/handlers/internal/chaintest"
	"github.com/sluice-gateway/sluice/handlers/sniff"
	"github.com/sluice-gateway/sluice/upload"
)

func png(size int) []byte { return slices.Concat([]byte("\x89PNG\r\n\x1a\n"), ct.Random(size-8)) }

// executable starts with the header of a 64-bit ELF program.
func executable(size int) []byte {
	return slices.Concat([]byte("\x7fELF\x02\x01\x01"), make([]byte, 9), []byte{2, 0}, make([]byte, size-18))
}

func jar(t *testing.T) []byte {
	var b bytes.Buffer
	w := zip.NewWriter(&b)
	_, err := w.Create("META-INF/MANIFEST.MF")
	ct.Must(t, err)
	ct.Must(t, w.Close())
	return b.Bytes()
}

func TestDetectsHoweverTheBytesAreCut(t *testing.T) {
	files := []struct {
		data []byte
		want string
	}{
		{png(20), "image/png"}, {png(4095), "image/png"}, {png(4096), "image/png"}, {png(4097), "image/png"}, {png(70_000), "image/png"},
		{nil, "text/plain"}, {[]byte("x"), "text/plain"},
		{[]byte(strings.Repeat(" ", 3000) + "<html><body>" + strings.Repeat("x", 3000)), "text/html"},
		{[]byte(strings.Repeat("word ", 900) + "\x00"), "text/plain"},
	}
	var parts []ct.Part
	for _, f := range files {
		parts = append(parts, ct.File("a", f.data, "Content-Type: application/pdf"))
	}
	for _, chunkSize := range []int{0, 4, 1000, 4096, 64 << 10} {
		req := ct.Request(ct.Body(parts...))
		if chunkSize == 0 {
			req.Body = iotest.OneByteReader(req.Body)
		}
		form, err := ct.ParseRequest(t, req, upload.Options{Handlers: []upload.Handler{&sniff.Handler{}, &handlers.Memory{}}, ChunkSize: chunkSize})
		ct.Must(t, err)
		for i, f := range files {
			if ct.WantContent(t, form.Files[i], f.data); form.Files[i].MediaType() != f.want {
				t.Errorf("chunks of %d: file %d is %s, want %s", chunkSize, i, form.Files[i].MediaType(), f.want)
			}
		}
	}
}

func TestLists(t *testing.T) {
	for _, c := range []struct {
		allow, deny string
		data        []byte
		pass        bool
	}{
		{"image/*", "", png(99), true},
		{"text/plain IMAGE/PNG", "", png(99), true},
		{"image/*", "image/png", png(99), false},
		{"image/*", "", executable(99), false},
		{"image/*", "", nil, false},
		{"", "application/x-elf", executable(99), false},
		{"", "application/x-gzip", []byte("\x1f\x8b\x08\x00"), false},
		{"", "application/zip", jar(t), false},
		{"application/zip", "", jar(t), false},
		{"text/plain", "", []byte("<html><body>"), false},
		{"", "text/plain application/octet-stream", []byte("{\"a\": 1}"), true},
	} {
		later := &ct.Spy{}
		h := &sniff.Handler{Allow: strings.Fields(c.allow), Deny: strings.Fields(c.deny)}
		_, err := ct.Parse(t, []upload.Handler{h, later, handlers.Discard{}}, ct.File("a", c.data))
		if e := upload.AsError(err); (e == nil) != c.pass || e != nil && (e.Status != 415 || later.Received != 0) {
			t.Errorf("allow %q, deny %q: got %v, with %d bytes passed on", c.allow, c.deny, err, later.Received)
		}
	}
}

func TestRefusesAfterTheFirstBytes(t *testing.T) {
	before, later := &ct.Spy{}, &ct.Spy{}
	req := ct.Request(ct.Body(ct.File("photo.png", executable(1<<20), "Content-Type: image/png")))
	chain := []upload.Handler{before, &sniff.Handler{Allow: []string{"image/*"}}, later, handlers.Discard{}}
	_, err := ct.ParseRequest(t, req, upload.Options{Handlers: chain, ChunkSize: 100})
	ct.WantError(t, err, 415, "type_not_allowed", "photo.png", "application/x-executable", "image/*")
	if before.Received >= 4096+100 || later.Received != 0 {
		t.Errorf("refused after %d bytes, with %d passed on", before.Received, later.Received)
	}
}

func TestMistakesInTheChainFailClosed(t *testing.T) {
	for _, chain := range [][]upload.Handler{
		{&sniff.Handler{Deny: []string{"exe"}}, handlers.Discard{}},
		{handlers.Discard{}, &sniff.Handler{Deny: []string{"image/png"}}},
	} {
		_, err := ct.Parse(t, chain, ct.File("a", png(99)))
		ct.WantError(t, err, 500, "internal_error")
	}
}

func BenchmarkSniff(b *testing.B) {
	ct.Benchmark(b, png, func() []upload.Handler {
		return []upload.Handler{&sniff.Handler{Allow: []string{"image/*"}}, handlers.Discard{}}
	})
}

func ExampleHandler() {
	chain := []upload.Handler{&sniff.Handler{Allow: []string{"image/*"}}, handlers.Discard{}}
	req := upload.Request{Body: strings.NewReader("%PDF-1.7"), ContentType: "image/png"}
	_, err := upload.ParseFile(context.Background(), req, upload.Part{Name: "photo.png"}, upload.Options{Handlers: chain})
	fmt.Println(upload.AsError(err).Status, err)
	// Output: 415 the content of "photo.png" is application/pdf, not one of image/* (sniff.allow)
}

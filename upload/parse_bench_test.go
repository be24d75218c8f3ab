package upload_test

import (
	"context"
	"io"
	"math/rand/v2"
	"mime/multipart"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/upload"
)

// sink counts chunks and keeps nothing.
type sink struct{ chunks, largest int }

func (s *sink) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	s.chunks, s.largest = s.chunks+1, max(s.largest, len(chunk))
	return nil, nil
}
func (*sink) FileComplete(int64) (*upload.File, error) { return &upload.File{}, nil }

func TestChunksCostNoAllocationAndNoRead(t *testing.T) {
	measure := func(size int) (allocs float64, reads, chunks int) {
		body := bodyOf(fileOf("a", strings.Repeat("x", size)))
		allocs = testing.AllocsPerRun(5, func() {
			r, s := &cutReader{data: body, sizes: []int{len(body)}}, &sink{}
			if _, err := parseBody(formType, r, upload.Options{Handlers: []upload.Handler{s}, ChunkSize: 4096}); err != nil || s.largest != 4096 {
				t.Fatalf("largest chunk %d, %v", s.largest, err)
			}
			reads, chunks = r.reads, s.chunks
		})
		return allocs, reads, chunks
	}
	small, _, _ := measure(1 << 20)
	large, reads, chunks := measure(16 << 20)
	// The pools may drop a few windows, as they do under the race detector.
	if large > small+8 || chunks < 4096 || reads > chunks/16 {
		t.Errorf("%v allocations against %v; %d reads for %d chunks", large, small, reads, chunks)
	}
}

func BenchmarkParse(b *testing.B) {
	const boundary = "----WebKitFormBoundary7MA4YWxkTrZu0gW"
	const size = 4 << 20
	random := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(random)
	fill := func(s string) string { return strings.Repeat(s, size/len(s)) }
	for _, data := range []struct{ name, content string }{
		{"random", string(random)},
		{"csv", fill("1042,2026-03-01,blue widget,17.50\r\n")},
		{"nearmiss", fill("\r\n--" + boundary[:len(boundary)-1] + "X")},
		{"4KiB", string(random[:4096])},
	} {
		body := strings.ReplaceAll(bodyOf(fileOf("a.bin", "CONTENT")), "b0und", boundary)
		body = strings.Replace(body, "CONTENT", data.content, 1)
		b.Run("data="+data.name+"/parser=sluice", func(b *testing.B) {
			b.SetBytes(int64(len(body)))
			b.ReportAllocs()
			opts := upload.Options{Handlers: []upload.Handler{&sink{}}}
			for b.Loop() {
				req := upload.Request{Body: strings.NewReader(body), ContentType: "multipart/form-data; boundary=" + boundary}
				if form, err := upload.Parse(context.Background(), req, opts); err != nil || form.Files[0].Size != int64(len(data.content)) {
					b.Fatal(form, err)
				}
			}
		})
		b.Run("data="+data.name+"/parser=stdlib", func(b *testing.B) {
			b.SetBytes(int64(len(body)))
			b.ReportAllocs()
			for b.Loop() {
				part, err := multipart.NewReader(strings.NewReader(body), boundary).NextPart()
				if err != nil {
					b.Fatal(err)
				}
				if n, err := io.Copy(io.Discard, part); err != nil || n != int64(len(data.content)) {
					b.Fatal(n, err)
				}
			}
		})
	}
}

package compress_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"log"
	"runtime"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/handlers/compress"
	ct "github.com/sluice-gateway/sluice/handlers/internal/chaintest"
	"github.com/sluice-gateway/sluice/upload"
)

var formats = []compress.Format{compress.Gzip, compress.Zstd}

func csv(size int) []byte {
	var b []byte
	for i := 0; len(b) < size; i++ {
		b = fmt.Appendf(b, "%d,item %d,in stock\r\n", i, i*i%977)
	}
	return b[:size]
}

func decode(t *testing.T, f *upload.File) []byte {
	var r io.Reader
	var err error
	if stored := bytes.NewReader(ct.Read(t, f)); f.Encoding == "gzip" {
		r, err = gzip.NewReader(stored)
	} else {
		r, err = zstd.NewReader(stored, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(8<<20))
	}
	ct.Must(t, err)
	data, err := io.ReadAll(r)
	ct.Must(t, err)
	return data
}

func TestRoundTrip(t *testing.T) {
	kept := []ct.Part{ct.File("text", csv(300_000)), ct.File("empty", nil), ct.File("noise", ct.Random(200_000)), ct.File("tiny", []byte("x"))}
	body := ct.Body(append([]ct.Part{ct.File("skipped", csv(1000))}, kept...)...)
	for _, format := range formats {
		for level, chunkSize := range map[int]int{0: 64, 6: 64 << 10} {
			chain := []upload.Handler{
				&ct.Spy{OnComplete: ct.FailOn("skipped", upload.ErrSkipFile)}, &compress.Handler{Format: format, Level: level}, &handlers.Memory{},
			}
			form, err := ct.ParseRequest(t, ct.Request(body), upload.Options{Handlers: chain, ChunkSize: chunkSize})
			ct.Must(t, err)
			for i, part := range kept {
				f := form.Files[i]
				if f.Encoding != string(format) || f.Size == 0 || f.SentSize() != int64(len(part.Data)) || !bytes.Equal(decode(t, f), part.Data) {
					t.Errorf("%s level %d: %s came back as %+v, size %d", format, level, part.Name, f.Attributes, f.Size)
				}
			}
			if size := form.Files[0].Size; size > 100_000 {
				t.Errorf("%s level %d: the text takes %d bytes", format, level, size)
			}
		}
	}
}

// With cores to spare, the encoder runs behind the chain.
func TestLargeFilesWithIdleCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(16))
	content := ct.Random(6 << 20)
	for _, format := range formats {
		// The first file breaks off while the encoder has some of it still to do.
		chain := []upload.Handler{skipPast(5 << 20), &compress.Handler{Format: format}, &handlers.TempFile{Dir: t.TempDir()}}
		form := ct.MustParse(t, chain, ct.File("skipped", content), ct.File("kept", content[1<<20:]))
		if len(form.Files) != 1 || !bytes.Equal(decode(t, form.Files[0]), content[1<<20:]) {
			t.Errorf("%s: got %+v", format, form.Files)
		}
	}
}

type skipPast int64

func (s skipPast) ReceiveChunk(chunk []byte, start int64) ([]byte, error) {
	if start+int64(len(chunk)) > int64(s) {
		return nil, upload.ErrSkipFile
	}
	return chunk, nil
}

func (skipPast) FileComplete(int64) (*upload.File, error) { return nil, nil }

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // which empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// atEnd is an empty reader that tells when it is read.
type atEnd func()

func (f atEnd) Read([]byte) (int, error) {
	f()
	return 0, io.EOF
}

// compress24MiB calls end when the last byte has been read.
func compress24MiB(t *testing.T, format compress.Format, block []byte, end func()) {
	t.Helper()
	var blocks []io.Reader
	for range (24 << 20) / len(block) {
		blocks = append(blocks, bytes.NewReader(block))
	}
	_, err := upload.ParseFile(t.Context(), upload.Request{Body: io.MultiReader(append(blocks, atEnd(end))...)}, upload.Part{Name: "a"},
		upload.Options{Handlers: []upload.Handler{&compress.Handler{Format: format}, handlers.Discard{}}})
	ct.Must(t, err)
}

func TestMemoryDoesNotGrowWithTheFile(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // so no core is idle
	block := ct.Random(2 << 20)
	for _, format := range formats {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		compress24MiB(t, format, block, func() {})
		if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 10<<20 {
			t.Errorf("%s allocated %d bytes for 24 MiB", format, after.TotalAlloc-before.TotalAlloc)
		}
	}
}

// The copies for another core come from a pool that may drop them, so this counts what is held.
func TestMemoryDoesNotGrowWithIdleCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(16))
	block := ct.Random(2 << 20)
	for _, format := range formats {
		before, held := liveHeap(), int64(0)
		compress24MiB(t, format, block, func() { held = liveHeap() - before })
		if held == 0 || held > 10<<20 {
			t.Errorf("%s holds %d bytes after 24 MiB", format, held)
		}
	}
}

func TestMistakes(t *testing.T) {
	for _, h := range []*compress.Handler{{Format: "brotli"}, {Level: 10}, {Level: -1}, {Format: compress.Zstd, Level: 23}} {
		if _, err := ct.Parse(t, []upload.Handler{h, handlers.Discard{}}, ct.File("a", nil)); err == nil || h.Check() == nil {
			t.Errorf("%+v passed", h)
		}
	}
	if _, err := ct.Parse(t, []upload.Handler{&compress.Handler{}, &compress.Handler{}, handlers.Discard{}}, ct.File("a", nil)); err == nil {
		t.Error("compressing twice passed")
	}
	if f := ct.MustParse(t, []upload.Handler{&handlers.Memory{}, &compress.Handler{}}, ct.File("a", csv(9))).Files[0]; f.Encoding != "" {
		t.Errorf("a file that was kept before compression is marked %s", f.Encoding)
	}
}

func BenchmarkCompress(b *testing.B) {
	for _, format := range formats {
		b.Run("format="+string(format), func(b *testing.B) {
			ct.Benchmark(b, csv, func() []upload.Handler {
				return []upload.Handler{&compress.Handler{Format: format}, handlers.Discard{}}
			})
		})
	}
}

func ExampleHandler() {
	chain := append([]upload.Handler{&compress.Handler{Format: compress.Zstd}}, handlers.Default()...)
	req := upload.Request{Body: strings.NewReader(strings.Repeat("a,b,c\n", 1000))}
	form, err := upload.ParseFile(context.Background(), req, upload.Part{Name: "a.csv"}, upload.Options{Handlers: chain})
	if err != nil {
		log.Fatal(err)
	}
	defer form.Close()
	file := form.Files[0]
	fmt.Println(file.Encoding, file.DecodedSize, file.Size < 100)
	// Output: zstd 6000 true
}

package upload_test

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"context"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/zstd"

	"github.com/sluice-gateway/sluice/upload"
)

type coder struct {
	coding string
	writer func(io.Writer) io.WriteCloser
}

var coders = map[string]coder{
	"gzip":        {"gzip", func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) }},
	"zlib":        {"deflate", func(w io.Writer) io.WriteCloser { return zlib.NewWriter(w) }},
	"raw deflate": {"deflate", func(w io.Writer) io.WriteCloser { f, _ := flate.NewWriter(w, 1); return f }},
	"zstd": {"zstd", func(w io.Writer) io.WriteCloser {
		z, _ := zstd.NewWriter(w, zstd.WithZeroFrames(true), zstd.WithWindowSize(1<<20), zstd.WithEncoderConcurrency(1))
		return z
	}},
}

func (c coder) encode(text string) string {
	var b strings.Builder
	w := c.writer(&b)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return b.String()
}

// parseCoded reads a compressed body as one file.
func parseCoded(coding string, body io.Reader, opts upload.Options) (*upload.Form, error) {
	if opts.Handlers == nil {
		opts.Handlers = []upload.Handler{&keeper{}}
	}
	return upload.ParseFile(context.Background(), upload.Request{Body: body, ContentEncoding: coding}, upload.Part{Field: "f", Name: "a"}, opts)
}

func TestContentCoding(t *testing.T) {
	for header, want := range map[string]string{
		"": "", "identity": "", "UTF-8": "", "utf8": "", "ISO-8859-1": "", "binary": "",
		"GZip": "gzip", "x-gzip": "gzip", " deflate ": "deflate", "utf-8, zstd": "zstd", "gzip;charset=utf-8": "gzip",
	} {
		if got, err := upload.ContentCoding(header); got != want || err != nil {
			t.Errorf("%q: got %q, %v; want %q", header, got, err, want)
		}
	}
	for _, header := range []string{"br", "gzip, gzip", "aws-chunked", "base64"} {
		_, err := parseCoded(header, iotest.ErrReader(io.ErrNoProgress), upload.Options{})
		wantRefusal(t, err, 415, "unsupported_content_encoding", header)
	}
}

func TestCompressedBodies(t *testing.T) {
	large := strings.Repeat("0123456789", 20000)
	for name, c := range coders {
		for _, tt := range []struct {
			contentType, body string
			want              []string
		}{
			{formType, bodyOf(partOf("name=a", "1"), fileOf("x", large)), []string{"a=1", "f:x=" + large}},
			{"application/x-www-form-urlencoded", "a=1", []string{"a=1"}},
		} {
			sent := c.encode(tt.body)
			for _, body := range []io.Reader{&cutReader{data: sent, sizes: []int{1}}, bytes.NewBufferString(sent)} {
				req := upload.Request{Body: body, ContentType: tt.contentType, ContentEncoding: c.coding, ContentLength: int64(len(sent))}
				form, err := upload.Parse(context.Background(), req, upload.Options{Handlers: []upload.Handler{&keeper{}}})
				if err != nil || !slices.Equal(summary(form), tt.want) {
					t.Errorf("%s, %s: %v", name, tt.contentType, err)
				}
			}
		}
		if form, err := parseCoded(c.coding, strings.NewReader(c.encode("")), upload.Options{}); err != nil || form.Files[0].Size != 0 {
			t.Errorf("%s, an empty file: %v", name, err)
		}
		if _, err := upload.Parse(context.Background(), upload.Request{ContentType: formType, ContentEncoding: c.coding}, upload.Options{}); err != nil {
			t.Errorf("%s, no body: %v", name, err)
		}
	}
	for _, c := range []coder{coders["gzip"], coders["zstd"]} {
		form, err := parseCoded(c.coding, strings.NewReader(c.encode("one")+c.encode("two")), upload.Options{})
		if err != nil || summary(form)[0] != "f:a=onetwo" {
			t.Errorf("two %s streams: got %+v, %v", c.coding, form, err)
		}
	}
}

func TestBrokenStreamsAreRefused(t *testing.T) {
	text := strings.Repeat("the quick brown fox ", 30)
	for name, c := range coders {
		t.Run(name, func(t *testing.T) {
			sent := c.encode(text)
			for n := range len(sent) {
				_, err := parseCoded(c.coding, strings.NewReader(sent[:n]), upload.Options{})
				wantRefusal(t, err, 400, "incomplete_body", c.coding)
				_, err = parseCoded(c.coding, io.MultiReader(strings.NewReader(sent[:n+1]), iotest.ErrReader(io.ErrClosedPipe)), upload.Options{})
				wantRefusal(t, err, 400, "incomplete_body", "broke off")

				damaged := []byte(sent)
				damaged[n] ^= 0x10
				form, err := parseCoded(c.coding, bytes.NewReader(damaged), upload.Options{})
				if err == nil && name != "raw deflate" && summary(form)[0] != "f:a="+text { // raw deflate has no checksum
					t.Fatalf("damage at byte %d was stored", n)
				}
			}
			for _, body := range []string{sent + "x", sent + sent[:2], sent + sent[:4], sent + strings.Repeat("x", 50), text} {
				if _, err := parseCoded(c.coding, strings.NewReader(body), upload.Options{}); err == nil || upload.AsError(err).Status != 400 {
					t.Errorf("%q: got %v", body, err)
				}
			}
			// The form is whole, but the stream is not; nor does stopping early hide that.
			sent = c.encode(bodyOf(fileOf("a", "x")))
			for _, h := range []upload.Handler{&keeper{}, stopper{}} {
				req := upload.Request{Body: strings.NewReader(sent[:len(sent)-1]), ContentType: formType, ContentEncoding: c.coding}
				_, err := upload.Parse(context.Background(), req, upload.Options{Handlers: []upload.Handler{h}})
				wantRefusal(t, err, 400, "incomplete_body")
			}
		})
	}
	_, err := parseCoded("zstd", strings.NewReader("\x28\xb5\x2f\xfd\x00\x88\x01\x00\x00"), upload.Options{}) // a window of 128 MiB
	wantRefusal(t, err, 400, "malformed_body", "8 MiB")
}

type stopper struct{}

func (stopper) ReceiveChunk([]byte, int64) ([]byte, error) { return nil, upload.ErrStopUpload }
func (stopper) FileComplete(int64) (*upload.File, error)   { return nil, nil }

func TestLimitsHoldAgainstDecodedBytes(t *testing.T) {
	zeros := strings.Repeat("\x00", 1<<20)
	for name, c := range coders {
		sent := c.encode(zeros)
		for code, limits := range map[string]func(int64) upload.Limits{
			"file_too_large":    func(n int64) upload.Limits { return upload.Limits{MaxFileSize: n} },
			"request_too_large": func(n int64) upload.Limits { return upload.Limits{MaxRequestSize: n, MaxFileSize: 2 * n} },
		} {
			if _, err := parseCoded(c.coding, strings.NewReader(sent), upload.Options{Limits: limits(1 << 20)}); err != nil {
				t.Errorf("%s, at the limit: %v", name, err)
			}
			_, err := parseCoded(c.coding, strings.NewReader(sent), upload.Options{Limits: limits(1<<20 - 1)})
			wantRefusal(t, err, 413, code)
		}
		// A tiny file grows when it is compressed.
		sent = c.encode("x")
		req := upload.Request{Body: strings.NewReader(sent), ContentEncoding: c.coding, ContentLength: int64(len(sent))}
		opts := upload.Options{Handlers: []upload.Handler{&keeper{}}, Limits: upload.Limits{MaxFileSize: 1}}
		if _, err := upload.ParseFile(context.Background(), req, upload.Part{}, opts); err != nil {
			t.Errorf("%s, one byte: %v", name, err)
		}
	}
}

func TestEndlessStreamsAreRefusedInFlatMemory(t *testing.T) {
	for _, c := range []coder{coders["gzip"], coders["zstd"]} {
		const limit = 64 << 20
		body := &endless{text: c.encode(strings.Repeat("\x00", 1<<20))}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := parseCoded(c.coding, body, upload.Options{Handlers: []upload.Handler{&sink{}}, Limits: upload.Limits{MaxFileSize: limit}})
		runtime.ReadMemStats(&after)
		wantRefusal(t, err, 413, "file_too_large")
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > limit/4 || body.read > 1<<20 {
			t.Errorf("%s: allocated %d bytes and read %d", c.coding, allocated, body.read)
		}

		body = &endless{text: c.encode("")}
		_, err = parseCoded(c.coding, body, upload.Options{})
		if wantRefusal(t, err, 400, "malformed_body", "only 0 bytes"); body.read > 2<<20 {
			t.Errorf("%s: read %d bytes of empty streams", c.coding, body.read)
		}
	}
}

// taker takes over parsing, and says whether it has dealt with the coding.
type taker struct {
	stopper
	decodes bool
}

func (h taker) HandleRawInput(_ context.Context, req *upload.Request) (*upload.Form, error) {
	if h.decodes {
		req.ContentEncoding = ""
	}
	return &upload.Form{}, nil
}

func TestTakeoverMustMindTheCoding(t *testing.T) {
	_, err := parseCoded("gzip", nil, upload.Options{Handlers: []upload.Handler{taker{}}})
	wantRefusal(t, err, 415, "unsupported_content_encoding")
	if _, err := parseCoded("gzip", nil, upload.Options{Handlers: []upload.Handler{taker{decodes: true}}}); err != nil {
		t.Error(err)
	}
}

// FuzzCompressed holds that any bytes give a file or a 4xx, however they are cut,
// and that the standard library reads the same file from gzip.
func FuzzCompressed(f *testing.F) {
	for _, c := range coders {
		f.Add(c.coding, c.encode("hello, hello, hello"), uint8(0))
	}
	f.Fuzz(func(t *testing.T, coding, body string, size uint8) {
		opts := upload.Options{Limits: upload.Limits{MaxFileSize: 1 << 20}}
		whole, err := parseCoded(coding, strings.NewReader(body), opts)
		cut, cutErr := parseCoded(coding, &cutReader{data: body, sizes: []int{int(size) + 1}}, opts)
		if (err == nil) != (cutErr == nil) || err != nil && upload.AsError(err).Status/100 != 4 {
			t.Fatalf("whole: %v; cut: %v", err, cutErr)
		}
		if err != nil {
			return
		}
		want := summary(cut)[0]
		if coding == "gzip" {
			r, err := gzip.NewReader(strings.NewReader(body))
			if err != nil {
				t.Fatal(err)
			}
			content, _ := io.ReadAll(r)
			want = "f:a=" + string(content)
		}
		if got := summary(whole)[0]; got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

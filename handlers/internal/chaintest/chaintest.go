// Package chaintest sends forms through a chain, for the tests of handlers.
package chaintest

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/upload"
)

// ContentType is that of every Body.
const ContentType = "multipart/form-data; boundary=" + boundary

const boundary = "chaintest-5c1e07d2"

// Part is a file in the field "file", or a field if Field is set.
type Part struct {
	Name, Field string
	Data        []byte
	Headers     []string
}

// File returns a file with extra header lines.
func File(name string, data []byte, headers ...string) Part {
	return Part{Name: name, Data: data, Headers: headers}
}

// Field returns a field.
func Field(name, value string) Part { return Part{Field: name, Data: []byte(value)} }

// Body encodes a form.
func Body(parts ...Part) []byte {
	var b bytes.Buffer
	for _, p := range parts {
		disposition := fmt.Sprintf(`name="file"; filename=%q`, p.Name)
		if p.Field != "" {
			disposition = fmt.Sprintf("name=%q", p.Field)
		}
		lines := append([]string{"Content-Disposition: form-data; " + disposition}, p.Headers...)
		fmt.Fprintf(&b, "--%s\r\n%s\r\n\r\n%s\r\n", boundary, strings.Join(lines, "\r\n"), p.Data)
	}
	b.WriteString("--" + boundary + "--\r\n")
	return b.Bytes()
}

// Request returns a request with a length.
func Request(body []byte) upload.Request {
	return upload.Request{Body: bytes.NewReader(body), ContentType: ContentType, ContentLength: int64(len(body))}
}

// Parse sends the parts through a chain with poisoned chunks.
func Parse(t testing.TB, chain []upload.Handler, parts ...Part) (*upload.Form, error) {
	return ParseRequest(t, Request(Body(parts...)), upload.Options{Handlers: chain})
}

// ParseRequest parses with poisoned chunks, and closes the form with the test.
func ParseRequest(t testing.TB, req upload.Request, opts upload.Options) (*upload.Form, error) {
	opts.PoisonChunks = true
	form, err := upload.Parse(context.Background(), req, opts)
	if err == nil {
		t.Cleanup(func() { _ = form.Close() })
	}
	return form, err
}

// MustParse is Parse for a form that has to pass.
func MustParse(t testing.TB, chain []upload.Handler, parts ...Part) *upload.Form {
	t.Helper()
	form, err := Parse(t, chain, parts...)
	Must(t, err)
	return form
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WantError ends the test unless err has this status and code, and each text in its detail.
func WantError(t testing.TB, err error, status int, code string, texts ...string) {
	t.Helper()
	e := upload.AsError(err)
	if e == nil || e.Status != status || e.Code != code {
		t.Fatalf("got %#v (%v), want %d %s", e, err, status, code)
	}
	for _, text := range texts {
		if !strings.Contains(e.Detail, text) {
			t.Fatalf("the detail %q lacks %q", e.Detail, text)
		}
	}
}

// Read returns a file's bytes.
func Read(t testing.TB, f *upload.File) []byte {
	t.Helper()
	r, err := f.Open()
	Must(t, err)
	defer r.Close()
	data, err := io.ReadAll(r)
	Must(t, err)
	return data
}

// WantContent ends the test unless the file holds want.
func WantContent(t testing.TB, f *upload.File, want []byte) {
	t.Helper()
	if got := Read(t, f); !bytes.Equal(got, want) || f.Size != int64(len(want)) {
		t.Fatalf("%s: its %d bytes (Size %d) are not the %d that were sent", f.Name, len(got), f.Size, len(want))
	}
}

// Random returns n bytes that depend only on n.
func Random(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8), byte(n >> 16)}).Read(data)
	return data
}

// Spy passes everything on, and calls the functions that are set.
type Spy struct {
	// Name is the current file's, and Received counts the bytes of all.
	Name     string
	Received int64

	OnChunk, OnComplete, OnCommit func(*Spy) error
}

// NewFile implements upload.FileStarter.
func (s *Spy) NewFile(info upload.FileInfo) error {
	s.Name = info.Name
	return nil
}

// ReceiveChunk implements upload.Handler.
func (s *Spy) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	s.Received += int64(len(chunk))
	return chunk, s.call(s.OnChunk)
}

// FileComplete implements upload.Handler.
func (s *Spy) FileComplete(int64) (*upload.File, error) { return nil, s.call(s.OnComplete) }

// Commit implements upload.Committer.
func (s *Spy) Commit(*upload.Form) error { return s.call(s.OnCommit) }

func (s *Spy) call(f func(*Spy) error) error {
	if f == nil {
		return nil
	}
	return f(s)
}

// FailOn returns a function for a Spy that gives err for the named file.
func FailOn(name string, err error) func(*Spy) error {
	return func(s *Spy) error {
		if s.Name == name {
			return err
		}
		return nil
	}
}

// Benchmark measures whole requests with one file of 4 KiB and of 8 MiB.
func Benchmark(b *testing.B, content func(n int) []byte, chain func() []upload.Handler) {
	for _, size := range []int{4 << 10, 8 << 20} {
		b.Run(fmt.Sprintf("size=%dKiB", size>>10), func(b *testing.B) {
			body := Body(File("a.bin", content(size)))
			b.SetBytes(int64(size))
			b.ReportAllocs()
			for b.Loop() {
				form, err := upload.Parse(context.Background(), Request(body), upload.Options{Handlers: chain()})
				if err == nil {
					err = form.Close()
				}
				if err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

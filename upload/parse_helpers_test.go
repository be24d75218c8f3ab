package upload_test

import (
	"context"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/upload"
)

const formType = "multipart/form-data; boundary=b0und"

// keeper keeps each file in memory.
type keeper struct{ data []byte }

func (k *keeper) NewFile(upload.FileInfo) error { k.data = nil; return nil }

func (k *keeper) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	k.data = append(k.data, chunk...)
	return nil, nil
}

func (k *keeper) FileComplete(int64) (*upload.File, error) {
	return upload.NewMemoryFile("", k.data), nil
}

// bodyOf frames parts, each its headers, an empty line and its content.
func bodyOf(parts ...string) string {
	return "--b0und\r\n" + strings.Join(parts, "\r\n--b0und\r\n") + "\r\n--b0und--\r\n"
}

func partOf(params, content string, headers ...string) string {
	lines := append([]string{"Content-Disposition: form-data; " + params}, headers...)
	return strings.Join(lines, "\r\n") + "\r\n\r\n" + content
}

func fileOf(name, content string) string { return partOf(`name="f"; filename="`+name+`"`, content) }

// cutReader returns data in reads of the given sizes, over and over.
type cutReader struct {
	data  string
	sizes []int
	reads int
}

func (r *cutReader) Read(p []byte) (int, error) {
	if r.data == "" {
		return 0, io.EOF
	}
	n := copy(p[:min(len(p), r.sizes[r.reads%len(r.sizes)])], r.data)
	r.data = r.data[n:]
	r.reads++
	return n, nil
}

func parseBody(contentType string, body io.Reader, opts upload.Options) (*upload.Form, error) {
	if opts.Handlers == nil {
		opts.Handlers = []upload.Handler{&keeper{}}
	}
	return upload.Parse(context.Background(), upload.Request{Body: body, ContentType: contentType}, opts)
}

// summary lists a form as "name=value" and "field:name=content".
func summary(form *upload.Form) []string {
	lines := []string{}
	for name, value := range form.Values.All() {
		lines = append(lines, name+"="+value)
	}
	for _, file := range form.Files {
		var content strings.Builder
		if r, err := file.Open(); err == nil {
			_, _ = io.Copy(&content, r)
		}
		lines = append(lines, fmt.Sprintf("%s:%s=%s", file.Field, file.Name, &content))
	}
	return lines
}

func wantRefusal(t *testing.T, err error, status int, code string, words ...string) {
	t.Helper()
	e := upload.AsError(err)
	if e == nil || e.Status != status || e.Code != code {
		t.Fatalf("got %#v, want %d %s", e, status, code)
	}
	for _, word := range words {
		if !strings.Contains(e.Detail, word) {
			t.Errorf("the detail %q does not say %q", e.Detail, word)
		}
	}
}

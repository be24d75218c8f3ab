package relay

import (
	"io"
	"mime/multipart"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/app/internal/spool"
	"github.com/sluice-gateway/sluice/upload"
)

// FuzzRelayedPart has the standard library read what the application would get.
func FuzzRelayedPart(f *testing.F) {
	f.Add(`form-data; name="a"; filename="b.txt"`, "Content-Type: text/plain")
	f.Add(`form-data; filename*=UTF-8''%c3%a4.pdf; name=a; filename="x\".exe"`, "Content-Length: 7")
	f.Add(`attachment; name="=?utf-8?B?w6Q=?="`, "Content-Transfer-Encoding: binary")
	waiting := &spool.Spool{Usage: new(spool.Usage), Dir: f.TempDir(), Size: 1 << 20}
	f.Fuzz(func(t *testing.T, disposition, header string) {
		relayed := NewForm(waiting.New(""))
		defer relayed.Close()
		body := "--b\r\nContent-Disposition: " + disposition + "\r\n" + header + "\r\n\r\ncontent\r\n--b--\r\n"
		request := upload.Request{Body: strings.NewReader(body), ContentLength: int64(len(body)), ContentType: "multipart/form-data; boundary=b"}
		form, err := upload.Parse(t.Context(), request, upload.Options{Handlers: []upload.Handler{relayed}})
		if err != nil {
			return
		}
		defer form.Close()
		out, err := relayed.finish()
		if err != nil {
			t.Fatal(err)
		}
		files := 0
		for parts := multipart.NewReader(out, relayed.boundary); ; {
			part, err := parts.NextRawPart()
			if err == io.EOF {
				break
			} else if err != nil {
				t.Fatalf("the relayed form cannot be read: %v", err)
			}
			if len(part.Header["Content-Disposition"]) != 1 {
				t.Errorf("a part has the headers %q", part.Header)
			}
			if part.FileName() != "" {
				files++
			}
		}
		if files > len(form.Files) {
			t.Errorf("the application gets %d files, and the chain has seen %d", files, len(form.Files))
		}
	})
}

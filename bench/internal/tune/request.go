package tune

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"os"
	"strings"
)

// request is a whole HTTP request in a file.
type request struct {
	path string
	// size counts all its bytes, and content those of the form's files.
	size, content int64
}

// write saves the request that posts the form to a route.
func (f form) write(path, route, key string) (r request, err error) {
	boundary := rand.Text()
	var body []io.Reader
	length := f.size()
	text := func(format string, args ...any) {
		s := fmt.Sprintf(format, args...)
		body, length = append(body, strings.NewReader(s)), length+int64(len(s))
	}
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	for _, field := range f.fields {
		text("--%s\r\nContent-Disposition: form-data; name=\"%s\"\r\n\r\ntune\r\n", boundary, quote.Replace(field))
	}
	for _, file := range f.files {
		text("--%s\r\nContent-Disposition: %s\r\nContent-Type: %s\r\n\r\n",
			boundary, multipart.FileContentDisposition(file.field, file.name), file.mediaType)
		if file.sample == "" {
			body = append(body, file.kind.open(file.size))
		} else {
			sample, err := os.Open(file.sample)
			if err != nil {
				return r, err
			}
			defer sample.Close()
			body = append(body, io.LimitReader(sample, file.size))
		}
		text("\r\n")
	}
	text("--%s--\r\n", boundary)
	head := fmt.Sprintf("POST %s HTTP/1.1\r\nHost: localhost\r\nX-API-Key: %s\r\n"+
		"Content-Type: multipart/form-data; boundary=%s\r\nContent-Length: %d\r\n\r\n", route, key, boundary, length)

	out, err := os.Create(path)
	if err != nil {
		return r, err
	}
	r = request{path: path, size: int64(len(head)) + length, content: f.size()}
	_, err = io.CopyN(out, io.MultiReader(strings.NewReader(head), io.MultiReader(body...)), r.size)
	// It is synced now, so that it is not written back during a measurement.
	return r, errors.Join(err, out.Sync(), out.Close())
}

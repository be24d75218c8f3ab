package upload

import (
	"encoding/base64"
	"io"
	"mime/quotedprintable"
	"strings"

	"github.com/sluice-gateway/sluice/internal/bufpool"
	"github.com/sluice-gateway/sluice/upload/internal/split"
)

// decoder is the source of a part that has a Content-Transfer-Encoding.
type decoder struct {
	coding  string
	part    *split.Splitter
	decoded io.Reader
	buf     *bufpool.Buffer
	err     error
	// partErr is the splitter's last error, which is no fault of the coding.
	partErr error
}

// decodeError is content that breaks the rules of its coding.
type decodeError struct {
	coding string
	err    error
}

func (e *decodeError) Error() string { return e.coding + ": " + e.err.Error() }

// newDecoder returns nil for a coding that leaves the bytes as they are.
func newDecoder(coding string, part *split.Splitter) *decoder {
	if coding = strings.ToLower(coding); coding != "base64" && coding != "quoted-printable" {
		return nil
	}
	d := &decoder{coding: coding, part: part, buf: bufpool.Get(bufpool.MinWindow)}
	if coding == "base64" {
		d.decoded = base64.NewDecoder(base64.StdEncoding, d)
	} else {
		d.decoded = quotedprintable.NewReader(d)
	}
	return d
}

// Read gives the coding's reader the part's bytes.
func (d *decoder) Read(p []byte) (n int, err error) {
	n, d.partErr = d.part.Read(p)
	if d.coding == "base64" {
		// Blanks may pad a line. The decoder skips line breaks only.
		for i, c := range p[:n] {
			if c == ' ' || c == '\t' {
				p[i] = '\n'
			}
		}
	}
	return n, d.partErr
}

func (d *decoder) Next() ([]byte, error) {
	n := 0
	for n < len(d.buf.B) && d.err == nil {
		var m int
		m, d.err = d.decoded.Read(d.buf.B[n:])
		n += m
	}
	//nolint:errorlint // readers return io.EOF itself
	switch {
	case n > 0:
		return d.buf.B[:n], nil
	case d.partErr != nil && d.partErr != io.EOF:
		return nil, d.partErr
	case d.err == io.EOF:
		return nil, io.EOF
	}
	return nil, &decodeError{d.coding, d.err}
}

func (d *decoder) release() { bufpool.Put(d.buf) }

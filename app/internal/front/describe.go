package front

import (
	"bufio"
	"bytes"
	"io"
	"mime"
	"strings"

	"github.com/sluice-gateway/sluice/internal/mediatype"
	"github.com/sluice-gateway/sluice/upload"
)

// This file reads what a request's headers say of its body, for the gateway and
// for each middleware.

// Head is the part of an Exchange that describes its body.
type Head interface {
	List(name string) string
	Trailer(name string) string
	Length() int64
}

// FileField is the field of a file that came without a form.
const FileField = "file"

// DigestHeaders declare checksums.
var DigestHeaders = [...]string{"Content-Digest", "Repr-Digest", "Content-MD5"}

// NoLength returns the Length of an HTTP/1 request with neither a length nor
// chunks. Its body is empty by the rules, but a client that speaks HTTP/1.0 or
// names a type means to send one.
func NoLength(http10 bool, contentType string) int64 {
	if http10 || contentType != "" {
		return Unframed
	}
	return 0
}

// Describe returns the request for package upload.
func Describe(h Head, body io.Reader) upload.Request {
	req := upload.Request{
		Body: body, ContentLength: h.Length(), Header: h.List,
		ContentType: h.List("Content-Type"), ContentEncoding: h.List("Content-Encoding"),
	}
	if req.ContentLength == Chunked {
		req.Trailer = h.Trailer
	}
	return req
}

// WrapsFile reports whether a body that should be a bare file is a form around
// it, as from curl -X PUT -F. Without a boundary the type is only a wrong label.
func WrapsFile(contentType string) bool {
	return mediatype.Bare(contentType) == "multipart/form-data" && strings.Contains(strings.ToLower(contentType), "boundary")
}

// IsForm reports whether a raw body is a form. A body that is only labelled as
// one, with no boundary near its start, is a file like any other.
func IsForm(req *upload.Request, limits upload.Limits) bool {
	if !WrapsFile(req.ContentType) {
		return false
	}
	_, params, err := mime.ParseMediaType(req.ContentType)
	if err != nil || req.ContentEncoding != "" || limits.WithDefaults().CheckLength(req.ContentLength) != nil {
		return true // for the parser to judge
	}
	body := bufio.NewReader(req.Body)
	start, _ := body.Peek(body.Size()) // the next read repeats a failure
	req.Body = body
	return bytes.Contains(start, []byte("--"+params["boundary"]))
}

// CheckWhole refuses a body that would be kept as a file although it is not all of one.
func CheckWhole(h Head) error {
	switch {
	case h.List("Content-Range") != "": // RFC 9110, 14.5
		return upload.Errorf(400, "partial_upload", "the request must carry the whole file, without Content-Range; use tus to send a file in pieces")
	case h.Length() == Unframed:
		return upload.Errorf(411, "length_required", "the request has no Content-Length and is not chunked, so the end of the file cannot be told")
	}
	return nil
}

// FilePart describes a body that is a bare file. upload.ParseFile cleans the name.
func FilePart(h Head, name string) upload.Part {
	part := upload.Part{Field: FileField, Name: name}
	for _, name := range [...]string{"Content-Type", DigestHeaders[0], DigestHeaders[1], DigestHeaders[2]} {
		if value := h.List(name); value != "" {
			part.Header = append(part.Header, upload.HeaderField{Name: name, Value: value})
		}
	}
	return part
}

// Declares reports whether a request has one of some headers, or announces it as a trailer.
func Declares(h Head, names ...string) bool {
	announced := ""
	if h.Length() == Chunked {
		announced = strings.ToLower(h.List("Trailer"))
	}
	for _, name := range names {
		if h.List(name) != "" || announced != "" && strings.Contains(announced, strings.ToLower(name)) {
			return true
		}
	}
	return false
}

// RefuseTrailers refuses a checksum that followed the body unannounced, and so
// was not computed. It is called once the body has been read.
func RefuseTrailers(h Head, names ...string) error {
	for _, name := range names {
		if h.Length() == Chunked && h.Trailer(name) != "" {
			return upload.Errorf(400, "unannounced_digest", "the trailer %s cannot be checked, since no Trailer header announced it", name)
		}
	}
	return nil
}

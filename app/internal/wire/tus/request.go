package tus

import (
	"bytes"
	"cmp"
	"context"
	"hash"
	"io"
	"strings"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/ingest"
	"github.com/sluice-gateway/sluice/app/internal/resume"
	"github.com/sluice-gateway/sluice/app/internal/wire/tus/header"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/internal/mediatype"
	"github.com/sluice-gateway/sluice/upload"
)

const (
	bodyType       = "application/offset+octet-stream"
	checksumHeader = "Upload-Checksum"
)

var errBodyType = upload.Errorf(415, "unsupported_media_type", "the bytes of an upload need Content-Type: %s", bodyType)

func hasBodyType(req *front.Request) bool {
	return mediatype.Bare(req.Header("Content-Type")) == bodyType
}

// Describe is the resume.Describer of Upload-Metadata.
func (e *Endpoint) Describe(metadata string) (upload.Part, upload.Values, error) {
	fields, err := header.Metadata(metadata, e.Uploads.Charset)
	mediaType := strings.TrimSpace(cmp.Or(fields.Get("filetype"), fields.Get("type")))
	return upload.Part{
		Field:       front.FileField,
		Name:        upload.CleanName(cmp.Or(fields.Get("filename"), fields.Get("name"))),
		ContentType: cmp.Or(mediaType, "application/octet-stream"),
	}, fields, err
}

// declaration reads the headers of a creation.
func declaration(req *front.Request) (d resume.Declaration, err error) {
	d = resume.Declaration{Length: -1, Metadata: req.Header("Upload-Metadata"), Concat: req.Header("Upload-Concat"), Digest: req.List("Repr-Digest")}
	switch length, deferred := req.Header("Upload-Length"), req.Header("Upload-Defer-Length"); {
	case d.IsJoined():
		if _, err = header.Final(d.Concat); err == nil && (length != "" || deferred != "" || req.Length() > 0) {
			err = header.Invalid("a final upload has the length of its parts, and takes no Upload-Length, Upload-Defer-Length or body")
		}
	case (length == "") == (deferred == ""):
		err = header.Invalid("a new upload needs either Upload-Length or Upload-Defer-Length: 1")
	case length != "":
		d.Length, err = header.Size("Upload-Length", length)
	case deferred != "1":
		err = header.Invalid("Upload-Defer-Length must be 1, not %.40q", deferred)
	}
	return d, err
}

// amendment reads what a PATCH adds to the declaration.
func amendment(req *front.Request, now resume.Status) (d resume.Declaration, err error) {
	d = resume.Declaration{Length: -1, Digest: req.List("Repr-Digest")}
	value := req.Header("Upload-Length")
	if value == "" {
		return d, nil
	}
	switch d.Length, err = header.Size("Upload-Length", value); {
	case err != nil, d.Length == now.Length:
	case now.Length >= 0:
		err = header.Invalid("Upload-Length is %d, and cannot be changed to %d", now.Length, d.Length)
	case d.Length < now.Offset:
		err = header.Invalid("Upload-Length is %d, but %d bytes have arrived already", d.Length, now.Offset)
	}
	return d, err
}

func piece(job *ingest.Job, offset int64) (*resume.Piece, error) {
	if !hasBodyType(job.Request) {
		return nil, errBodyType
	}
	return Piece(job, offset)
}

// Piece returns the request's body, with a check of each checksum that it declares.
// It also serves the protocols that are modelled on tus.
func Piece(job *ingest.Job, offset int64) (*resume.Piece, error) {
	req := job.Request
	if coding, err := upload.ContentCoding(req.List("Content-Encoding")); err != nil || coding != "" {
		return nil, upload.Errorf(415, "unsupported_content_encoding", "offsets count the bytes as they are, so send them without a Content-Encoding")
	}
	sums := map[string]hash.Hash{} // by algorithm
	if value := req.Header(checksumHeader); value != "" {
		algorithm, _, err := header.Checksum(value)
		if err != nil {
			return nil, err
		}
		sums[algorithm] = header.Hashes[algorithm]()
	} else if front.Declares(req, checksumHeader) { // the trailer names its algorithm only at the end
		for algorithm, newHash := range header.Hashes {
			sums[algorithm] = newHash()
		}
	}
	digest := front.Declares(req, "Content-Digest", "Content-MD5")
	p := &resume.Piece{Body: req.Body(job.Pace), Offset: offset, AllOrNone: digest || len(sums) > 0}
	if p.AllOrNone || req.Length() == front.Chunked {
		p.Check = func(body io.Reader) error { return check(req, body, sums, digest) }
	}
	return p, nil
}

// check reads a body, and holds it to the checksums in its headers and trailers.
func check(req *front.Request, body io.Reader, sums map[string]hash.Hash, digest bool) (err error) {
	var all []io.Writer
	for _, sum := range sums {
		all = append(all, sum)
	}
	if digest {
		err = checkDigest(req, io.TeeReader(body, io.MultiWriter(all...)))
	} else if _, err = io.Copy(io.MultiWriter(all...), body); err == nil {
		err = front.RefuseTrailers(req, front.DigestHeaders[:]...)
	}
	value := cmp.Or(req.Header(checksumHeader), req.Trailer(checksumHeader))
	if err != nil || value == "" {
		return err
	}
	algorithm, want, err := header.Checksum(value)
	switch {
	case err != nil:
		return err
	case sums[algorithm] == nil:
		return front.RefuseTrailers(req, checksumHeader)
	case !bytes.Equal(sums[algorithm].Sum(nil), want):
		return upload.Errorf(460, "checksum_mismatch", "the body does not match Upload-Checksum, and was discarded")
	}
	return nil
}

// checkDigest reads a body through the handler that checks a PUT's checksums.
func checkDigest(req *front.Request, body io.Reader) error {
	head := PieceHead{req}
	form, err := upload.ParseFile(context.Background(), front.Describe(head, body), front.FilePart(head, "the piece"), upload.Options{
		Handlers: []upload.Handler{&handlers.Digest{}, handlers.Discard{}}, Limits: upload.Limits{MaxRequestSize: 1 << 62},
	})
	if err != nil {
		return err
	}
	return form.Close()
}

// PieceHead hides Repr-Digest, which is of the whole file.
type PieceHead struct{ *front.Request }

// List is the request's, for every other header.
func (h PieceHead) List(name string) string {
	if strings.EqualFold(name, "Repr-Digest") {
		return ""
	}
	return h.Request.List(name)
}

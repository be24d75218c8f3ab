package handlers

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"strconv"

	"github.com/sluice-gateway/sluice/upload"
)

// Digest computes checksums into a file's Attributes. It also checks, whichever
// are switched on, those that the client declared in Content-Digest, Repr-Digest
// (RFC 9530) or Content-MD5, and refuses a mismatch with a 400. In a part's
// headers they describe its file. In the request's headers or trailer they
// describe the body as it was sent, so before it is decompressed.
//
// Put it ahead of any filter that changes the bytes.
type Digest struct {
	// CRC32C, SHA256 and MD5 pick the checksums. Default, with none set: CRC32C.
	CRC32C, SHA256, MD5 bool

	req        *upload.Request
	name       string
	attributes *upload.Attributes
	file       sums
	// kept marks the checksums that go into the attributes.
	kept [algorithmCount]bool
	// body is set if the body needs checksums apart from those of a file.
	body *summedBody
	// announced marks the algorithms that the trailer may use.
	announced [algorithmCount]bool
}

// HandleRawInput implements upload.RawInputHandler.
func (d *Digest) HandleRawInput(_ context.Context, req *upload.Request) (*upload.Form, error) {
	d.req, d.body, d.announced = req, nil, announcedAlgorithms(req.Header("Trailer"))
	var declared []declaredDigest
	if req.IsFile {
		// The file's own headers, which NewFile gets, stand for the request's.
		if coding, _ := upload.ContentCoding(req.ContentEncoding); coding == "" { // the parser refuses an unknown one
			return nil, nil
		}
	} else {
		var err error
		if declared, err = digestsIn(req.Header, "header"); err != nil || declared == nil && d.announced == [algorithmCount]bool{} {
			return nil, err
		}
	}
	d.body = &summedBody{r: req.Body}
	req.Body = d.body
	d.prepare(&d.body.sums, declared)
	return nil, nil
}

// NewFile implements upload.FileStarter.
func (d *Digest) NewFile(info upload.FileInfo) error {
	declared, err := declaredDigests(info.Header, "header")
	if err != nil {
		return err
	}
	d.name, d.attributes, d.file = info.Name, info.Attributes, sums{}
	for alg, wanted := range [algorithmCount]bool{algCRC32C: d.CRC32C || !d.SHA256 && !d.MD5, algSHA256: d.SHA256, algMD5: d.MD5} {
		if wanted {
			d.file.start(algorithm(alg))
		}
	}
	isBody := d.req != nil && d.req.IsFile
	for _, want := range declared {
		if isBody && d.body != nil {
			d.body.expect(want)
		} else {
			d.file.expect(want)
		}
	}
	if d.kept = d.file.active; isBody && d.body == nil {
		d.prepare(&d.file, nil)
	}
	return nil
}

// prepare readies the checksums of the body for what is declared now, and later in the trailer.
func (d *Digest) prepare(s *sums, declared []declaredDigest) {
	for _, want := range declared {
		s.expect(want)
	}
	for alg, announced := range d.announced {
		if announced {
			s.start(algorithm(alg))
		}
	}
}

// Passive implements upload.Passive.
func (*Digest) Passive() bool { return true }

// ReceiveChunk implements upload.Handler.
func (d *Digest) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	d.file.write(chunk)
	return chunk, nil
}

// FileComplete implements upload.Handler.
func (d *Digest) FileComplete(int64) (*upload.File, error) {
	if err := d.file.check(d.quotedName); err != nil {
		return nil, err
	}
	if d.kept[algCRC32C] {
		var sum [crc32.Size]byte
		binary.BigEndian.PutUint32(sum[:], d.file.crc)
		d.attributes.CRC32C = hex.EncodeToString(sum[:])
	}
	if d.kept[algSHA256] {
		d.attributes.SHA256 = hex.EncodeToString(d.file.sum(algSHA256))
	}
	if d.kept[algMD5] {
		d.attributes.MD5 = hex.EncodeToString(d.file.sum(algMD5))
	}
	return nil, nil
}

// UploadComplete implements upload.UploadCompleter. It checks what was declared
// of the whole body, unless a handler kept that from being read.
func (d *Digest) UploadComplete(form *upload.Form) error {
	if d.req == nil || form.Stopped != nil || d.req.IsFile && len(form.Skipped) > 0 || d.body != nil && !d.body.ended {
		return nil
	}
	late, err := digestsIn(d.req.Trailer, "trailer")
	if err != nil || late == nil && d.body == nil {
		return err
	}
	s, what := new(sums), func() string { return "the body as it was sent" }
	if d.body != nil {
		s = &d.body.sums
	} else if d.req.IsFile {
		s, what = &d.file, d.quotedName
	}
	s.declared = append(s.declared, late...)
	return s.check(what)
}

func (d *Digest) quotedName() string { return strconv.Quote(d.name) }

// Package download answers GET and HEAD for a stored file, with ranges and
// conditional requests (RFC 9110), and so that no file acts as a page of our origin.
package download

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// Options say how a file is served.
type Options struct {
	// IdleTimeout drops a client that takes no byte for this long. Default: 60s.
	IdleTimeout time.Duration
	// Digest says that the file's checksums are those of its decoded bytes.
	Digest bool
	// Inline lets a browser show a picture, a recording or plain text.
	Inline bool
	// Public lets shared caches keep the file. MaxAge is how long a cache may use
	// it without asking again.
	Public bool
	MaxAge time.Duration
	// RedirectAbove, unless it is 0, leaves larger files to a store that signs URLs.
	RedirectAbove int64
}

// File is a stored file that a request is about. It must be closed.
type File struct {
	storage.Info
	ctx    context.Context
	req    front.Exchange
	store  storage.Storage
	reader storage.Reader // nil until the bytes are wanted
}

// Find returns the file at key. It asks the store for no more than the request is
// likely to need, since each question to a bucket is a request of its own.
// mayRedirect says that a GET may need none of the bytes.
func Find(ctx context.Context, req front.Exchange, store storage.Storage, key string, mayRedirect bool) (f *File, err error) {
	f = &File{ctx: ctx, req: req, store: store}
	if mayRedirect || req.Method() != http.MethodGet || req.Header("If-None-Match") != "" || req.Header("If-Modified-Since") != "" {
		f.Info, err = store.Stat(ctx, key)
	} else {
		f.Info, err = f.open(key)
	}
	return f, err
}

func (f *File) open(key string) (info storage.Info, err error) {
	var r storage.Reader
	part, ranged := parseRange(f.req.List("Range"), math.MaxInt64)
	if store, ok := f.store.(storage.RangeOpener); ok && ranged {
		if part.start+part.length == math.MaxInt64 { // it reaches the end
			if part.length < part.start {
				part.start = -part.length
			}
			part.length = 0
		}
		r, info, err = store.OpenRange(f.ctx, key, part.start, max(part.length, 0))
	} else {
		r, info, err = f.store.Open(f.ctx, key)
	}
	if err == nil {
		f.reader = r
	}
	return info, err
}

// Close closes the file, unless Serve has handed it to the answer.
func (f *File) Close() {
	if f.reader != nil {
		_ = f.reader.Close() // it was only read
	}
}

var errPrecondition = upload.Errorf(412, "precondition_failed", "the file does not meet the conditions of the request")

// Check refuses a request that would change the file, unless its conditions hold
// for one of the file's codings.
func (f *File) Check() error {
	plain, coded := f.validators(""), f.validators(f.Encoding)
	if tags := f.req.List("If-None-Match"); plain.failed(f.req) && coded.failed(f.req) || plain.matches(tags, true) || coded.matches(tags, true) {
		return errPrecondition
	}
	return nil
}

// Serve answers with the file. An error, such as a 412 or a 416, is the caller's
// to answer, with the headers that are set by then.
func (f *File) Serve(o Options) error {
	req, h := f.req, f.req.Answer()
	look := present(f.Info, o.Inline)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Content-Security-Policy", look.policy)
	h.Set("Cache-Control", cacheControl(o.Public, f.lasts(o.MaxAge)))
	h.Set("Accept-Ranges", "bytes")
	if o.MaxAge > 0 && !o.Public {
		h.Add("Vary", "Authorization, X-Api-Key, Cookie") // a browser's next user may be another
	}

	var decode decoder
	size, coding := f.Size, f.Encoding
	if coding != "" {
		h.Add("Vary", "Accept-Encoding")
		if !accepts(req.List("Accept-Encoding"), coding) {
			if decode = decoders[coding]; decode == nil {
				return upload.Errorf(406, "encoding_not_accepted", "the file is stored as %q; name that in Accept-Encoding", coding)
			}
			size, coding = f.DecodedSize, ""
		}
	}

	v := f.validators(coding)
	if v.failed(req) {
		return errPrecondition
	}
	h.Set("ETag", v.etag)
	if !v.modified.IsZero() {
		h.Set("Last-Modified", v.modified.UTC().Format(http.TimeFormat))
	}
	if v.unchanged(req) {
		req.Send(http.StatusNotModified, nil)
		return nil
	}

	if o.RedirectAbove > 0 && f.Size > o.RedirectAbove {
		if sent, err := f.redirect(look, o.MaxAge); sent || err != nil {
			return err
		}
	}

	status, part := http.StatusOK, span{length: size}
	if asked, ok := parseRange(req.List("Range"), size); ok && req.Method() == http.MethodGet && v.allowsRange(req) {
		if asked.length <= 0 {
			h.Set("Content-Range", fmt.Sprintf("bytes */%d", size))
			return upload.Errorf(416, "range_not_satisfiable", "the range lies outside the file's %d bytes", size)
		}
		status, part = http.StatusPartialContent, asked
	}
	body, err := f.body(part, decode)
	if err != nil {
		return err
	}
	if status == http.StatusPartialContent {
		h.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", part.start, part.start+part.length-1, size))
	}
	if coding != "" {
		h.Set("Content-Encoding", coding)
	} else if digest := reprDigest(f.Checksums); digest != "" && o.Digest {
		h.Set("Repr-Digest", digest)
	}
	h.Set("Content-Type", look.contentType)
	h.Set("Content-Disposition", look.disposition)
	body.IdleTimeout = cmp.Or(o.IdleTimeout, front.DefaultIdleTimeout)
	req.Stream(status, body)
	return nil
}

// lasts cuts a time short at the file's expiry.
func (f *File) lasts(d time.Duration) time.Duration {
	if f.Expires.IsZero() {
		return d
	}
	return min(d, time.Until(f.Expires))
}

func (f *File) body(part span, decode decoder) (front.Content, error) {
	if f.req.Method() == http.MethodHead {
		return front.Content{Reader: http.NoBody, Length: part.length}, nil
	}
	if f.reader == nil {
		if now, err := f.open(f.Key); err != nil {
			return front.Content{}, err
		} else if now.ID != f.ID {
			return front.Content{}, storage.ErrNotFound // the key is another file's by now
		}
	}
	file := f.reader
	f.reader = nil
	return content(file, part, decode)
}

// validators has a strong ETag, since a stored file never changes. It differs for
// each coding, and for a later file under the same key.
func (f *File) validators(coding string) validators {
	b := append(strconv.AppendQuote(make([]byte, 0, 128), f.Key), ' ')
	b = append(strconv.AppendQuote(b, f.ID), ' ')
	b = append(strconv.AppendInt(b, f.Size, 10), ' ')
	b = append(strconv.AppendInt(b, f.Created.Unix(), 10), ' ')
	sum := sha256.Sum256(append(b, coding...))
	return validators{etag: `"` + hex.EncodeToString(sum[:12]) + `"`, modified: f.Created.Truncate(time.Second)}
}

// reprDigest returns the checksums as RFC 9530 writes them.
func reprDigest(sums storage.Checksums) string {
	var members []string
	for _, sum := range [...][2]string{{"sha-256", sums.SHA256}, {"md5", sums.MD5}, {"crc32c", sums.CRC32C}} {
		if raw, _ := hex.DecodeString(sum[1]); len(raw) > 0 {
			members = append(members, sum[0]+"=:"+base64.StdEncoding.EncodeToString(raw)+":")
		}
	}
	return strings.Join(members, ", ")
}

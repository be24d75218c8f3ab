// Package download answers GET and HEAD for a stored file, with ranges and
// conditional requests (RFC 9110), and so that no file acts as a page of our origin.
package download

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// Options say how files are served.
type Options struct {
	// IdleTimeout drops a client that takes no byte for this long. Default: 60s.
	IdleTimeout time.Duration
}

// Serve is Options.Serve with the defaults.
func Serve(ctx *fasthttp.RequestCtx, r storage.Reader, info storage.Info) error {
	return Options{}.Serve(ctx, r, info)
}

// Serve answers with the file, and closes r in every case, at the latest once the
// response is written. An error, such as a 412 or a 416, is the caller's to answer,
// with the headers that are set by then.
func (o Options) Serve(ctx *fasthttp.RequestCtx, r storage.Reader, info storage.Info) error {
	b, err := prepare(ctx, info)
	if b == nil {
		_ = r.Close()
		return err
	}
	b.ctx, b.file, b.timeout = ctx, r, cmp.Or(o.IdleTimeout, time.Minute)
	ctx.SetBodyStream(b, int(b.length))
	return nil
}

// prepare sets the status and the headers, and returns the body if there is one.
func prepare(ctx *fasthttp.RequestCtx, info storage.Info) (*body, error) {
	req, h := &ctx.Request.Header, &ctx.Response.Header
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Content-Security-Policy", "default-src 'none'; sandbox")
	h.Set("Cache-Control", "private, no-cache")
	h.Set("Accept-Ranges", "bytes")

	b, coding := &body{span: span{length: info.Size}}, info.Encoding
	if coding != "" {
		h.Add("Vary", "Accept-Encoding")
		if !accepts(list(req, "Accept-Encoding"), coding) {
			if b.decode = decoders[coding]; b.decode == nil {
				return nil, upload.Errorf(406, "encoding_not_accepted", "the file is stored as %q; name that in Accept-Encoding", coding)
			}
			b.length, coding = info.DecodedSize, ""
		}
	}

	v := validators{etag: etag(info, coding), modified: info.Created.Truncate(time.Second)}
	if v.failed(req) {
		return nil, upload.Errorf(412, "precondition_failed", "the file does not match If-Match or If-Unmodified-Since")
	}
	h.Set("ETag", v.etag)
	if !v.modified.IsZero() {
		h.SetLastModified(v.modified)
	}
	if v.unchanged(req) {
		h.SetNoDefaultContentType(true) // a cache would take it for the file's
		ctx.SetStatusCode(fasthttp.StatusNotModified)
		return nil, nil
	}

	ctx.SetStatusCode(fasthttp.StatusOK)
	if part, ok := parseRange(list(req, "Range"), b.length); ok && ctx.IsGet() && v.allowsRange(req) {
		if part.length <= 0 {
			h.Set("Content-Range", fmt.Sprintf("bytes */%d", b.length))
			return nil, upload.Errorf(416, "range_not_satisfiable", "the range lies outside the file's %d bytes", b.length)
		}
		h.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", part.start, part.start+part.length-1, b.length))
		ctx.SetStatusCode(fasthttp.StatusPartialContent)
		b.span = part
	}
	if coding != "" {
		h.SetContentEncoding(coding)
	}
	h.SetContentType(passiveType(info.ContentType))
	h.Set("Content-Disposition", attachment(info.Name))
	return b, nil
}

// etag is strong, since a stored file never changes. It differs for each coding, and
// for a later file under the same key.
func etag(info storage.Info, coding string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %d %d %s", info.Key, info.ID, info.Size, info.Created.Unix(), coding))
	return fmt.Sprintf(`"%x"`, sum[:12])
}

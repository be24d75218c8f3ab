package middleware

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/stream"
	"github.com/sluice-gateway/sluice/upload"
)

// A streaming server enforces no BodyLimit, and runs a route before its body
// has arrived. For requests that are no uploads, this file puts both back.

// smallBody is a size that is cheaper to buffer than to look up its route.
const smallBody = 8 << 10

type bodyKind int

const (
	otherBody bodyKind = iota
	multipartBody
	urlencodedBody
	tusBody
)

func (r *Request[C]) kind() bodyKind {
	mediaType, _, _ := bytes.Cut(r.ctx.Request.Header.ContentType(), []byte(";"))
	switch mediaType = bytes.TrimSpace(mediaType); {
	case equalFold(mediaType, "multipart/form-data"):
		return multipartBody
	case equalFold(mediaType, "application/x-www-form-urlencoded"):
		return urlencodedBody
	case equalFold(mediaType, "application/offset+octet-stream"):
		return tusBody
	}
	return otherBody
}

func equalFold(b []byte, s string) bool { return len(b) == len(s) && strings.EqualFold(string(b), s) }

func (r *Request[C]) bodyLimit() int64 {
	if limit := r.core.Fiber.Server(r.c).MaxRequestBodySize; limit > 0 {
		return int64(limit)
	}
	return fasthttp.DefaultMaxRequestBodySize
}

// admit takes charge of the body, once. What may be an upload is left on the
// connection, behind the guard. Anything else is buffered, or refused, before
// its route runs.
func (r *Request[C]) admit() error {
	if r.body != nil {
		return nil
	}
	if req := &r.ctx.Request; req.Header.ContentLength() == -1 && !r.core.Fiber.Server(r.c).StreamRequestBody {
		req.Header.SetContentLength(len(req.Body())) // the server has read it whole
	}
	if !r.open().Live() {
		return nil
	}
	kind, length := r.kind(), r.body.Length()
	small := length > 0 && length <= min(smallBody, r.bodyLimit())
	if r.raw || kind == multipartBody || kind == tusBody || (!small && r.core.Fiber.UploadRoute(r.c)) {
		r.guard.install()
		return nil
	}
	if r.core.Fiber.Server(r.c).ReadTimeout > 0 {
		stream.Open(r.ctx, stream.Options{IdleTimeout: -1})
	}
	if fits, err := r.body.Buffer(r.bodyLimit()); !fits {
		r.guard.refusal = cmp.Or(err, r.bodyTooLarge())
	}
	return r.guard.refusal
}

// usable returns why the body cannot be parsed, if it cannot.
func (r *Request[C]) usable() error {
	kind, header := r.kind(), &r.ctx.Request.Header
	coding := header.ContentEncoding()
	switch {
	case r.guard.refusal != nil:
		return r.guard.refusal
	case kind == multipartBody && !r.core.Fiber.Server(r.c).DisablePreParseMultipartForm:
		return errNotStreaming
	case len(coding) > 0 && !equalFold(coding, "identity") && (r.raw || kind == multipartBody || kind == urlencodedBody):
		return upload.Errorf(415, "unsupported_content_encoding",
			"the body has the Content-Encoding %.40q; send it without one", coding)
	case r.raw && len(header.Peek(fasthttp.HeaderContentRange)) > 0:
		// RFC 9110, 14.5: the piece would be kept as if it were the whole file.
		return upload.Errorf(400, "partial_upload", "the request has a Content-Range; send the whole file in one request")
	}
	return nil
}

// verdict returns the request's error, given the route's. Fiber's accessors
// hide a failure to read the body, so a route that met one may have answered
// as if nothing had happened.
func (r *Request[C]) verdict(err error) error {
	if r.stage() != unparsed {
		return err
	}
	refusal := r.guard.refusal
	if refusal == nil && r.guard.abridged && !r.core.Fiber.UploadRoute(r.c) {
		// A body past BodyLimit showed its token and was then not taken as an
		// upload. Only a refusal of that token comes before the 413.
		status := cmp.Or(r.core.Fiber.Status(err), r.ctx.Response.StatusCode())
		if status != fasthttp.StatusUnauthorized && status != fasthttp.StatusForbidden {
			refusal = r.bodyTooLarge()
		}
	}
	return cmp.Or(refusal, err)
}

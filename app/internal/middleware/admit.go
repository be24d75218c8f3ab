package middleware

import (
	"bytes"
	"cmp"
	"errors"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/stream"
)

// A streaming server enforces no BodyLimit, and runs a route before its body
// has arrived. For requests that are no uploads, this file puts both back.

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
	if r.body != nil || !r.open().Live() {
		return nil
	}
	if kind := r.kind(); r.raw || kind == multipartBody || kind == tusBody || r.core.Fiber.UploadRoute(r.c) {
		r.guard.install()
		return nil
	}
	if r.core.Fiber.Server(r.c).ReadTimeout > 0 {
		stream.Open(r.ctx, stream.Options{IdleTimeout: -1})
	}
	fits, err := r.body.Buffer(r.bodyLimit())
	if !fits && !errors.Is(err, stream.ErrConsumed) {
		r.guard.refusal = cmp.Or(err, r.bodyTooLarge())
	}
	return r.guard.refusal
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

// Package problem answers errors with RFC 9457 problem documents.
package problem

import (
	"encoding/json"
	"errors"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/upload"
)

// ContentType is the media type of a Document.
const ContentType = "application/problem+json"

// retryAfter is the Retry-After, in seconds, of a 429 or 503 that names none.
const retryAfter = "5"

// Document is the body of an error response.
type Document struct {
	// Type is always "about:blank", so Title is the status's own phrase.
	Type   string `json:"type"`
	Title  string `json:"title"`
	Status int    `json:"status"`
	// Code is the stable name of the kind of error.
	Code   string `json:"code"`
	Detail string `json:"detail"`
	// Errors holds a failed validation's violations by field.
	Errors map[string][]upload.Violation `json:"errors,omitempty"`
}

// From returns the document for err, which must not be nil. It never shows
// the underlying error.
func From(err error) Document {
	e := upload.AsError(err)
	d := Document{Type: "about:blank", Status: e.Status, Code: e.Code, Detail: e.Detail}
	if d.Status < 400 || d.Status > 599 {
		d.Status = fasthttp.StatusInternalServerError
	}
	d.Title = fasthttp.StatusMessage(d.Status)
	if invalid, ok := errors.AsType[*upload.ValidationError](err); ok {
		d.Errors = invalid.Fields
	}
	return d
}

// Write replaces the response's status and body with the document for err.
// Headers stay, CORS among them, except those that described the old body.
func Write(ctx *fasthttp.RequestCtx, err error) {
	d := From(err)
	body, _ := json.Marshal(d) // strings and numbers cannot fail

	h := &ctx.Response.Header
	for _, name := range [...]string{
		fasthttp.HeaderContentEncoding, fasthttp.HeaderContentDisposition, fasthttp.HeaderETag, fasthttp.HeaderLastModified,
	} {
		h.Del(name)
	}
	h.SetStatusCode(d.Status)
	h.SetContentType(ContentType)
	h.Set(fasthttp.HeaderCacheControl, "no-store")
	h.Set(fasthttp.HeaderXContentTypeOptions, "nosniff")
	busy := d.Status == fasthttp.StatusTooManyRequests || d.Status == fasthttp.StatusServiceUnavailable
	if busy && len(h.Peek(fasthttp.HeaderRetryAfter)) == 0 {
		h.Set(fasthttp.HeaderRetryAfter, retryAfter)
	}
	ctx.Response.SetBody(append(body, '\n'))
}

// Package problem answers errors: a program with an RFC 9457 problem document, and
// a visitor in plain words.
package problem

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/sluice-gateway/sluice/app/internal/front"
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
	// Message is the Detail in a visitor's words. Only Answer sets it.
	Message string `json:"message,omitempty"`
	// Errors holds a failed validation's violations by field.
	Errors map[string][]upload.Violation `json:"errors,omitempty"`
}

// From returns the document for err, which must not be nil. It never shows
// the underlying error.
func From(err error) Document {
	e := upload.AsError(err)
	d := Document{Type: "about:blank", Status: e.Status, Code: e.Code, Detail: e.Detail}
	if d.Status < 400 || d.Status > 599 {
		d.Status = http.StatusInternalServerError
	}
	d.Title = cmp.Or(http.StatusText(d.Status), "Unknown Status Code")
	if invalid, ok := errors.AsType[*upload.ValidationError](err); ok {
		d.Errors = invalid.Fields
	}
	return d
}

// IsFailure reports whether err is the server's fault. That of a 423 is its cause:
// it stands in for a 5xx where a client would give up on one.
func IsFailure(err error) bool {
	e := upload.AsError(err)
	return e != nil && (e.Status >= 500 || e.Status == http.StatusLocked && IsFailure(e.Err))
}

// Write answers with the document for err.
func Write(x front.Exchange, err error) { x.Send(Prepare(x.Answer(), err)) }

// Prepare sets the headers of the document for err, and returns its status and
// body. Other headers stay, CORS among them, except those that described an old body.
func Prepare(h front.Header, err error) (status int, body []byte) { return From(err).prepare(h) }

func (d Document) prepare(h front.Header) (status int, body []byte) {
	body, _ = json.Marshal(d) // strings and numbers cannot fail
	for _, name := range [...]string{"Content-Encoding", "Content-Disposition", "ETag", "Last-Modified", "Repr-Digest"} {
		h.Del(name)
	}
	h.Set("Content-Type", ContentType)
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	busy := d.Status == http.StatusTooManyRequests || d.Status == http.StatusServiceUnavailable
	if busy && h.Get("Retry-After") == "" {
		h.Set("Retry-After", retryAfter)
	}
	return d.Status, append(body, '\n')
}

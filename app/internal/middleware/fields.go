package middleware

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"strings"

	"github.com/sluice-gateway/sluice/internal/mediatype"
	"github.com/sluice-gateway/sluice/upload"
)

// This file serves code that wants the form's fields before or after Form.

// Kind is a kind of body.
type Kind int

// The kinds of body.
const (
	Other Kind = iota
	Multipart
	URLEncoded
)

// KindOf returns the kind of a body with this Content-Type.
func KindOf(contentType string) Kind {
	switch mediaType := mediatype.Bare(contentType); {
	case strings.HasPrefix(mediaType, "multipart/"):
		return Multipart
	case mediaType == "application/x-www-form-urlencoded":
		return URLEncoded
	}
	return Other
}

// Kind returns the kind of the request's body.
func (u *Upload[C]) Kind() Kind { return KindOf(u.src.List("Content-Type")) }

// Field returns a field's value, and leaves the form to be parsed later.
func (u *Upload[C]) Field(name string) (string, error) {
	if !u.Unparsed() {
		form, err := u.Form()
		if err != nil {
			return "", err
		}
		return form.Values.Get(name), nil
	}
	if u.Raw || u.Kind() == Other {
		return "", nil
	}
	values, err := u.Peek(func(v upload.Values) bool { return v.Has(name) })
	return values.Get(name), err
}

// Peek reads fields, onto the tape, up to the first file at which there are
// enough of them. No handler of the host runs.
func (u *Upload[C]) Peek(enough func(upload.Values) bool) (upload.Values, error) {
	req, err := u.request(true)
	if err != nil {
		return upload.Values{}, err
	}
	form, err := upload.Parse(u.src.Context(), req, upload.Options{Handlers: []upload.Handler{peeker(enough)}, Limits: u.limits()})
	if err != nil {
		return upload.Values{}, err
	}
	return form.Values, form.Close()
}

type peeker func(upload.Values) bool

func (enough peeker) NewFile(info upload.FileInfo) error {
	if enough(info.Values) {
		return upload.ErrDropConnection // stops without reading on
	}
	return upload.ErrSkipFile
}

func (peeker) ReceiveChunk([]byte, int64) ([]byte, error) { return nil, nil }
func (peeker) FileComplete(int64) (*upload.File, error)   { return nil, nil }

// Replay returns the body from its start. With record, Form can still follow.
func (u *Upload[C]) Replay(record bool) io.Reader { return u.tape.replay(u.Body(), record) }

// Unread puts back the whole body, which other code has read into memory.
func (u *Upload[C]) Unread(body []byte) { u.tape = tape{head: body, size: int64(len(body))} }

// Remains returns what stands for a body that Form has read: its fields. It
// returns nil if Form has not run, or has left the body alone.
func (u *Upload[C]) Remains() (io.Reader, error) {
	switch {
	case u.stage.Load() != parsed:
		return nil, nil
	case u.err != nil || u.Body().Received() == 0 || (!u.Raw && u.Kind() == Other):
		return nil, u.err
	}
	return u.Encode(u.form.Values), nil
}

// Encode returns a body of the request's type that holds only values.
func (u *Upload[C]) Encode(values upload.Values) io.Reader {
	if u.Kind() != Multipart {
		return strings.NewReader(values.Encode())
	}
	body := new(bytes.Buffer)
	w := multipart.NewWriter(body)
	if _, params, _ := mime.ParseMediaType(u.src.List("Content-Type")); w.SetBoundary(params["boundary"]) == nil {
		for name, value := range values.All() {
			_ = w.WriteField(name, value) // to memory
		}
		_ = w.Close()
	}
	return body
}

package middleware

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"mime/multipart"
	"strings"

	"github.com/sluice-gateway/sluice/app/internal/stream"
	"github.com/sluice-gateway/sluice/upload"
)

// guard is the request's body stream as Fiber sees it: what Body, BodyParser
// and FormValue read. It gives them
//
//   - a body within BodyLimit as it is, and tapes it, so that Form still works;
//   - of a larger multipart body, the fields as far as a CSRF token;
//   - after Form, the form's fields;
//   - otherwise an error, which is also the request's.
type guard[C any] struct {
	r        *Request[C]
	src      io.Reader // chosen by the first read
	refusal  error
	abridged bool
}

func (g *guard[C]) install() {
	g.r.ctx.Request.SetBodyStream(g, int(g.r.body.Length()))
}

// rewind makes later reads start anew, and drops an abridged form that fasthttp
// has cached.
func (g *guard[C]) rewind() {
	if g.src = nil; g.abridged && g.r.stage() == parsing {
		g.install()
	}
}

func (g *guard[C]) Read(p []byte) (int, error) { return g.read(p, true) }

// WriteTo is how fasthttp buffers a body. No abridged form may pass for that.
func (g *guard[C]) WriteTo(w io.Writer) (int64, error) {
	if _, err := g.read(nil, false); err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	return io.Copy(w, struct{ io.Reader }{g})
}

func (g *guard[C]) read(p []byte, mayAbridge bool) (n int, err error) {
	switch stage := g.r.stage(); {
	case stage == parsing:
		return 0, errParsing
	case stage == finished:
		return 0, stream.ErrEnded
	case g.refusal != nil:
		return 0, g.refusal
	case g.src == nil && stage == parsed && g.r.err != nil:
		return 0, g.r.err
	case g.src == nil && stage == parsed && g.r.body.Received() > 0:
		g.src = g.encode(g.r.form.Values)
	case g.src == nil:
		g.src, err = g.open(mayAbridge)
	}
	if err == nil {
		n, err = g.src.Read(p)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		g.refusal = err
	}
	return n, err
}

func (g *guard[C]) open(mayAbridge bool) (io.Reader, error) {
	r, limit := g.r, g.r.bodyLimit()
	size := r.open().Length()
	if size < 0 { // only reading a chunked body tells whether it fits
		var err error
		if size, err = io.CopyN(io.Discard, r.tape.replay(r.body, true), max(limit, limit+1)); err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
	}
	if size <= limit {
		return r.tape.replay(r.body, true), nil
	}
	if !mayAbridge || r.raw || r.kind() != multipartBody {
		return nil, r.bodyTooLarge()
	}

	// FormValue does not say which field it wants. Only a route known to take
	// uploads is worth taping files for, in search of a token behind them.
	pastFiles := r.core.Fiber.UploadRoute(r.c)
	values, err := r.peek(func(v upload.Values) bool { return !pastFiles || hasToken(v) })
	if !pastFiles && !hasToken(values) {
		return nil, r.bodyTooLarge()
	}
	if err != nil {
		return nil, err
	}
	g.abridged = true
	return g.encode(values), nil
}

func hasToken(values upload.Values) bool {
	for name := range values.All() {
		if name = strings.ToLower(name); strings.Contains(name, "csrf") || strings.Contains(name, "xsrf") {
			return true
		}
	}
	return false
}

// encode returns a body of the request's type that holds only values.
func (g *guard[C]) encode(values upload.Values) io.Reader {
	if g.r.kind() != multipartBody {
		return strings.NewReader(values.Encode())
	}
	body := new(bytes.Buffer)
	w := multipart.NewWriter(body)
	if w.SetBoundary(string(g.r.ctx.Request.Header.MultipartFormBoundary())) == nil {
		for name, value := range values.All() {
			_ = w.WriteField(name, value) // to memory
		}
		_ = w.Close()
	}
	return body
}

// Field returns a field's value, and leaves the form to be parsed later.
func (r *Request[C]) Field(name string) (string, error) {
	if r.stage() != unparsed {
		form, err := r.Form()
		if err != nil {
			return "", err
		}
		return form.Values.Get(name), nil
	}
	if kind := r.kind(); r.raw || (kind != multipartBody && kind != urlencodedBody) {
		return "", nil
	}
	if err := cmp.Or(r.admit(), r.usable()); err != nil {
		return "", err
	}
	values, err := r.peek(func(v upload.Values) bool { return v.Has(name) })
	r.guard.refusal = err
	return values.Get(name), err
}

// peek reads fields, onto the tape, up to the first file at which there are
// enough of them. No handler of the host runs.
func (r *Request[C]) peek(enough func(upload.Values) bool) (upload.Values, error) {
	// The declared length is left out: the route may yet raise the limits.
	req := r.request(r.tape.replay(r.open(), true))
	form, err := upload.Parse(r.core.Fiber.Context(r.c), req, upload.Options{
		Handlers: []upload.Handler{peeker(enough)},
		Limits:   r.limits(),
	})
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

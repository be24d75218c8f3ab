// Package fast is the front on fasthttp.
package fast

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"regexp"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/front/fast/stream"
)

// Exchange returns a request as a front.Exchange. The caller ends it with stream.End.
func Exchange(ctx *fasthttp.RequestCtx) front.Exchange { return exchange{ctx} }

// writeBuffer is the size of fasthttp's.
const writeBuffer = 4 << 10

type exchange struct{ ctx *fasthttp.RequestCtx }

func (x exchange) Method() string {
	for _, method := range [...]string{"POST", "PUT", "PATCH", "GET", "HEAD"} { // spares the copy
		if string(x.ctx.Method()) == method {
			return method
		}
	}
	return string(x.ctx.Method())
}

func (x exchange) Path() string  { return string(x.ctx.URI().PathOriginal()) }
func (x exchange) Query() string { return string(x.ctx.URI().QueryString()) }
func (x exchange) Mount() string { return "" }
func (x exchange) Host() string  { return string(x.ctx.Host()) }
func (x exchange) TLS() bool     { return x.ctx.IsTLS() }

func (x exchange) Length() int64 {
	h := &x.ctx.Request.Header
	length := int64(h.ContentLength())
	if length > 0 || length == front.Chunked {
		return length
	}
	// fasthttp makes up a length of zero, so only the headers as they came can tell.
	if raw := h.RawHeaders(); len(raw) == 0 && h.IsHTTP11() || declaredLength.Match(raw) {
		return 0
	}
	return front.NoLength(!h.IsHTTP11(), string(h.ContentType()))
}

var declaredLength = regexp.MustCompile(`(?im)^content-length:`)

func (x exchange) Peer() netip.Addr {
	addr, _ := netip.AddrFromSlice(x.ctx.RemoteIP())
	return addr.Unmap()
}

func (x exchange) Header(name string) string { return string(x.ctx.Request.Header.Peek(name)) }
func (x exchange) List(name string) string   { return join(x.ctx.Request.Header.PeekAll(name)) }
func (x exchange) Trailer(name string) string {
	return join(x.ctx.Request.Header.PeekAllTrailer(name))
}

func join(lines [][]byte) string {
	if len(lines) == 1 {
		return string(lines[0])
	}
	return string(bytes.Join(lines, []byte(", ")))
}

func (x exchange) Headers() http.Header {
	header := http.Header{}
	for name, value := range x.ctx.Request.Header.All() {
		header.Add(string(name), string(value))
	}
	// fasthttp writes cookies anew: it takes their quotes off, and drops those that hold JSON.
	var cookies []string
	for name, value := range x.ctx.Request.Header.AllInOrder() {
		if string(name) == "Cookie" {
			cookies = append(cookies, string(value))
			header["Cookie"] = cookies
		}
	}
	return header
}

func (x exchange) Body(pace front.Pace) *front.Body { return &stream.Open(x.ctx, pace).Body }
func (x exchange) Done() <-chan struct{}            { return x.ctx.Done() }
func (x exchange) Answer() front.Header             { return header{&x.ctx.Response.Header} }
func (x exchange) Status() int                      { return x.ctx.Response.StatusCode() }

// Inform writes to the connection, since fasthttp has no interim answers but 100.
func (x exchange) Inform(status int, header http.Header) {
	if !x.ctx.Request.Header.IsHTTP11() {
		return
	}
	var answer bytes.Buffer
	fmt.Fprintf(&answer, "HTTP/1.1 %d %s\r\n", status, cmp.Or(http.StatusText(status), "Informational"))
	_ = header.Write(&answer)
	conn := x.ctx.Conn()
	_ = conn.SetWriteDeadline(time.Now().Add(front.DefaultIdleTimeout))
	_, _ = conn.Write(append(answer.Bytes(), "\r\n"...)) // a failure shows when the body is read
	_ = conn.SetWriteDeadline(time.Time{})
}

func (x exchange) Send(status int, body []byte) {
	x.ctx.Response.Header.SetNoDefaultContentType(true)
	x.ctx.SetStatusCode(status)
	x.ctx.Response.SetBodyRaw(body)
}

func (x exchange) Stream(status int, content front.Content) {
	x.Send(status, nil)
	// fasthttp would read a file's first bytes only to fill up its buffer.
	_, isFile := content.Reader.(*os.File)
	x.ctx.Response.ImmediateHeaderFlush = content.Length < 0 || isFile && content.Length >= writeBuffer && !x.TLS()
	if content.Length >= 0 || x.ctx.Request.Header.IsHTTP11() {
		x.ctx.SetBodyStream(&answer{content, x.ctx}, int(content.Length))
		return
	}
	x.ctx.SetBodyStream(&untilClose{content, x.ctx}, 0)
	x.ctx.Response.Header.Del("Content-Length")
	x.ctx.SetConnectionClose()
}

type header struct{ *fasthttp.ResponseHeader }

func (h header) Get(name string) string { return string(h.Peek(name)) }

// answer is a Content as a fasthttp.BodyWriterTo.
type answer struct {
	front.Content
	ctx *fasthttp.RequestCtx
}

// Read serves a content of unknown length. fasthttp flushes after each read.
func (a *answer) Read(p []byte) (int, error) {
	defer func() { _ = a.ctx.SetWriteDeadline(time.Now().Add(a.IdleTimeout)) }()
	return a.Content.Read(p)
}

func (a *answer) SupportsBodyWriteTo() bool { return a.Length >= 0 }

func (a *answer) WriteTo(w io.Writer) (int64, error) {
	_, direct := a.ctx.Conn().(io.ReaderFrom) // with TLS, fasthttp would copy 4 KiB at a time
	return a.SendTo(front.Sink{Writer: w, Deadline: a.ctx, Conn: a.ctx.Conn(), Sendfile: direct})
}

// untilClose is a Content of unknown length for HTTP/1.0, to which fasthttp would
// send chunks. fasthttp takes it for empty, and it writes to the connection itself.
type untilClose answer

func (*untilClose) SupportsBodyWriteTo() bool { return true }

func (u *untilClose) WriteTo(io.Writer) (int64, error) {
	_, err := u.SendTo(front.Sink{Writer: u.ctx.Conn(), Deadline: u.ctx})
	return 0, err
}

package download

import (
	"bufio"
	"io"
	"net"
	"os"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	// The write deadline moves after each step: of a sendfile, or of a copy.
	sendfileStep = 512 << 10
	copyStep     = 64 << 10
)

type decoder func(io.Reader) (io.ReadCloser, error)

var decoders = map[string]decoder{
	"gzip": func(r io.Reader) (io.ReadCloser, error) { return gzip.NewReader(r) },
	"zstd": func(r io.Reader) (io.ReadCloser, error) {
		d, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1))
		if err != nil {
			return nil, err
		}
		return d.IOReadCloser(), nil
	},
}

// body is a span of a file, as a fasthttp.BodyWriterTo. It reads nothing until it is
// sent, so a HEAD costs no read.
type body struct {
	span
	file    storage.Reader
	decode  decoder // nil to send the stored bytes
	ctx     *fasthttp.RequestCtx
	timeout time.Duration

	decoded io.ReadCloser
	rest    *io.LimitedReader
}

func (b *body) open() error {
	if b.rest != nil {
		return nil
	}
	if b.decode == nil {
		b.rest = &io.LimitedReader{R: b.file, N: b.length}
		_, err := b.file.Seek(b.start, io.SeekStart)
		return err
	}
	decoded, err := b.decode(bufio.NewReaderSize(b.file, copyStep))
	if err != nil {
		return err
	}
	b.decoded, b.rest = decoded, &io.LimitedReader{R: decoded, N: b.length}
	_, err = io.CopyN(io.Discard, decoded, b.start) // a compressed stream cannot seek
	return err
}

func (b *body) Read(p []byte) (int, error) {
	if err := b.open(); err != nil {
		return 0, err
	}
	return b.rest.Read(p)
}

func (*body) SupportsBodyWriteTo() bool { return true }

func (b *body) WriteTo(w io.Writer) (written int64, err error) {
	if err := b.open(); err != nil {
		return 0, err
	}
	b.extend() // also for the headers of an empty file
	if b.length > copyStep {
		defer watch(b.ctx.Conn(), b.timeout)()
	}
	// fasthttp's writer turns a LimitedReader right around an *os.File into sendfile,
	// if the connection is a ReaderFrom. With TLS it would copy 4 KiB at a time.
	_, isFile := b.rest.R.(*os.File)
	_, direct := b.ctx.Conn().(io.ReaderFrom)
	if sender, ok := w.(io.ReaderFrom); ok && isFile && direct {
		return b.send(sender)
	}
	return io.CopyBuffer(slidingWriter{b, w}, b.rest, make([]byte, min(b.length+1, copyStep)))
}

func (b *body) send(w io.ReaderFrom) (written int64, _ error) {
	for written < b.length {
		n, err := w.ReadFrom(&io.LimitedReader{R: b.file, N: min(b.length-written, sendfileStep)})
		if written += n; err != nil {
			return written, err
		} else if n == 0 {
			return written, io.ErrUnexpectedEOF
		}
		b.extend()
	}
	return written, nil
}

// extend moves the write deadline, which fasthttp clears after the response.
func (b *body) extend() { _ = b.ctx.SetWriteDeadline(time.Now().Add(b.timeout)) }

type slidingWriter struct {
	body *body
	w    io.Writer
}

func (s slidingWriter) Write(p []byte) (int, error) {
	s.body.extend() // the time that the store took is not the client's
	defer s.body.extend()
	return s.w.Write(p)
}

func (b *body) Close() error {
	if b.decoded != nil {
		_ = b.decoded.Close()
	}
	return b.file.Close()
}

// watch moves the write deadline while the client takes bytes off the socket's queue.
// The kernel wakes a writer only when much of that queue, which can be megabytes, is
// free, so a slow client would otherwise look like a stalled one.
func watch(conn net.Conn, timeout time.Duration) (stop func()) {
	quit, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		tick := time.NewTicker(timeout/4 + 1)
		defer tick.Stop()
		for last := 0; ; {
			select {
			case <-quit:
				return
			case <-tick.C:
			}
			if n := queued(conn); n != last {
				last = n
				_ = conn.SetWriteDeadline(time.Now().Add(timeout))
			}
		}
	}()
	return func() { close(quit); <-done }
}

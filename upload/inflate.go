package upload

import (
	"bufio"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
)

const (
	// maxZstdWindow bounds a decoder's memory. RFC 9659 sets it for HTTP.
	maxZstdWindow = 8 << 20
	// A few hundred bytes can fill that window, so a process decodes only so many
	// streams at once. One more waits for zstdWait.
	maxZstdStreams = 32
	zstdWait       = time.Second
	// A stream may be this much longer than what it decodes to. One that is longer
	// still is all empty blocks, and only keeps the server busy.
	maxOverhead      = 1 << 20
	maxOverheadRatio = 16
)

var (
	inputBuffers = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, 32<<10) }}
	zstdDecoders sync.Pool
	zstdSlots    = make(chan struct{}, maxZstdStreams)

	errZstdBusy = Errorf(503, "overloaded", "the server is at its limit of %d zstd bodies at once; try again, or use gzip", maxZstdStreams)
)

// inflater decompresses a body. It returns io.EOF only when the stream is whole,
// its checksum is right and the body has ended.
type inflater struct {
	coding string
	sent   sentReader
	// mayBeEmpty takes a body of no bytes for a stream of none.
	mayBeEmpty bool

	input  *bufio.Reader
	stream io.Reader
	// hasSlot says that it has one of zstdSlots.
	hasSlot bool
}

// sentReader is the compressed body. It keeps its error, which is no fault of the stream.
type sentReader struct {
	r             io.Reader
	read, decoded int64
	err           error
}

func (s *sentReader) Read(p []byte) (n int, err error) {
	if s.err == nil && (s.read-maxOverhead)/maxOverheadRatio > s.decoded {
		s.err = malformed("%d bytes of the compressed body hold only %d bytes of content", s.read, s.decoded)
	}
	if s.err == nil {
		n, s.err = s.r.Read(p)
		s.read += int64(n)
	}
	return n, s.err
}

func (f *inflater) Read(p []byte) (n int, err error) {
	if f.input == nil {
		err = f.open()
	}
	// A decoder gives little at a time, so go on for as long as input is waiting.
	for err == nil && n < len(p) && (n == 0 || f.input.Buffered() > 0) {
		var m int
		m, err = f.stream.Read(p[n:])
		n, f.sent.decoded = n+m, f.sent.decoded+int64(m)
	}
	if err != nil {
		err = f.explain(err)
	}
	return n, err
}

func (f *inflater) open() (err error) {
	f.input = inputBuffers.Get().(*bufio.Reader)
	f.input.Reset(&f.sent)
	head, err := f.input.Peek(2)
	switch {
	case len(head) == 0 && f.mayBeEmpty:
		return err
	case err != nil:
		return io.ErrUnexpectedEOF
	case f.coding == "gzip":
		f.stream, err = gzip.NewReader(f.input)
	case f.coding == "zstd":
		select {
		case zstdSlots <- struct{}{}:
			f.hasSlot = true
		case <-time.After(zstdWait):
			return errZstdBusy
		}
		f.stream, err = openZstd(f.input)
	case head[0]&0x8f == 8 && (int(head[0])<<8|int(head[1]))%31 == 0:
		f.stream, err = zlib.NewReader(f.input)
	default: // .NET and Apple's libraries send deflate without the zlib frame that HTTP asks for
		f.stream = flate.NewReader(f.input)
	}
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func openZstd(r io.Reader) (io.Reader, error) {
	if d, ok := zstdDecoders.Get().(*zstd.Decoder); ok {
		return d, d.Reset(r)
	}
	// With a concurrency of 1 it starts no goroutine, and needs no Close.
	d, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
	if err != nil {
		return nil, err
	}
	return d, nil
}

// explain turns what ended the stream into io.EOF, or into an error for the client.
//
//nolint:errorlint // readers return io.EOF itself
func (f *inflater) explain(err error) error {
	if err == io.EOF {
		if _, end := f.input.Peek(1); end == nil {
			return malformed("the body goes on after the end of its %s stream", f.coding)
		} else if end != io.EOF {
			return end
		}
	}
	switch {
	case f.sent.err != nil && f.sent.err != io.EOF:
		return f.sent.err
	case err == io.EOF, err == errZstdBusy:
		return err
	case errors.Is(err, io.ErrUnexpectedEOF):
		return Errorf(400, "incomplete_body", "the body ends in the middle of its %s stream", f.coding)
	case errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return malformed("the zstd stream needs a window of more than %s; compress it without --long or --ultra", formatSize(maxZstdWindow))
	}
	return malformed("the body is not valid %s, which its Content-Encoding declares: %v", f.coding, err)
}

// release gives back what was pooled. f may be nil.
func (f *inflater) release() {
	if f == nil || f.input == nil {
		return
	}
	if d, ok := f.stream.(*zstd.Decoder); ok && d.Reset(nil) == nil {
		zstdDecoders.Put(d)
	}
	if f.hasSlot {
		<-zstdSlots
	}
	f.input.Reset(nil)
	inputBuffers.Put(f.input)
}

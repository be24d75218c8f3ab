package compress

import (
	"bytes"
	"fmt"
	"io"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/sluice-gateway/sluice/internal/offload"
)

const (
	maxZstdLevel = 22
	// zstdWindow bounds an encoder's memory, and is well within the 8 MiB that
	// RFC 9659 lets HTTP clients insist on.
	zstdWindow = 1 << 20
)

// pool holds the idle encoders of one format and level.
type pool struct {
	idle      sync.Pool
	newStream func() (stream, error)
}

type stream interface {
	io.WriteCloser
	Reset(io.Writer)
}

// encoder is a stream that writes to its own buffer, on another core while there
// is one to spare.
type encoder struct {
	in     *offload.Writer
	stream stream
	out    output
	home   *pool
}

// output collects in one buffer while the chain reads the other.
type output struct {
	mu           sync.Mutex
	fresh, taken bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.fresh.Write(p)
}

// take returns what was written since its last call, or nil. That is valid until the next.
func (o *output) take() []byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.fresh.Len() == 0 {
		return nil
	}
	o.fresh, o.taken = o.taken, o.fresh
	o.fresh.Reset()
	return o.taken.Bytes()
}

var (
	gzipPools [gzip.BestCompression + 1]pool
	zstdPools [zstd.SpeedBestCompression + 1]pool
)

func init() {
	for level := range gzipPools {
		gzipPools[level].newStream = func() (stream, error) { return gzip.NewWriterLevel(nil, level) }
	}
	for level := range zstdPools {
		zstdPools[level].newStream = func() (stream, error) {
			return zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.EncoderLevel(level)), zstd.WithWindowSize(zstdWindow),
				zstd.WithEncoderConcurrency(1), zstd.WithZeroFrames(true))
		}
	}
}

func poolFor(format Format, level int) (*pool, error) {
	highest := gzip.BestCompression
	if format == Zstd {
		highest = maxZstdLevel
	}
	switch {
	case format != Gzip && format != Zstd:
		return nil, fmt.Errorf("compress: unknown format %q; there are gzip and zstd", format)
	case level < 1 || level > highest:
		return nil, fmt.Errorf("compress: the level of %s is 1 to %d, not %d", format, highest, level)
	case format == Zstd:
		return &zstdPools[zstd.EncoderLevelFromZstd(level)], nil
	}
	return &gzipPools[level], nil
}

func (p *pool) get() (*encoder, error) {
	e, ok := p.idle.Get().(*encoder)
	if !ok {
		s, err := p.newStream()
		if err != nil {
			return nil, err
		}
		e = &encoder{stream: s, home: p}
	}
	e.stream.Reset(&e.out)
	e.in = offload.New(e.stream)
	return e, nil
}

func (e *encoder) release() {
	_ = e.in.Wait() // the file has ended
	e.out.take()
	e.home.idle.Put(e)
}

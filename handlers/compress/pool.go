package compress

import (
	"bytes"
	"fmt"
	"io"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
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

// encoder is a stream that writes to its own buffer.
type encoder struct {
	stream
	out  bytes.Buffer
	home *pool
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
	e.Reset(&e.out)
	return e, nil
}

// output returns what was written since out was reset, or nil.
func (e *encoder) output() []byte {
	if e.out.Len() == 0 {
		return nil
	}
	return e.out.Bytes()
}

func (e *encoder) release() { e.home.idle.Put(e) }

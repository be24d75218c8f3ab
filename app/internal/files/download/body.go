package download

import (
	"bufio"
	"errors"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/upload/storage"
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

// content returns a span of a file, decoded unless decode is nil. It closes the
// file if it fails.
func content(file storage.Reader, part span, decode decoder) (c front.Content, err error) {
	c = front.Content{Reader: file, Closer: file, Length: part.length}
	var decoded io.ReadCloser
	if decode == nil {
		if part.start > 0 {
			_, err = file.Seek(part.start, io.SeekStart)
		}
	} else if decoded, err = decode(bufio.NewReaderSize(file, 64<<10)); err == nil {
		c.Reader, c.Closer = decoded, both{decoded, file}
		_, err = io.CopyN(io.Discard, decoded, part.start) // a compressed stream cannot seek
	}
	if err != nil {
		_ = c.Close() // it was only read
	}
	return c, err
}

type both [2]io.Closer

func (b both) Close() error { return errors.Join(b[0].Close(), b[1].Close()) }

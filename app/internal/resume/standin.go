package resume

import (
	"fmt"
	"io"

	"github.com/sluice-gateway/sluice/internal/crc32c"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// The stand-ins with which a chain runs on bytes that are stored already.

// counter stands in for the store's writer. Unless the bytes were never read, it
// sums them, so that a handler which changed them after all is found out.
type counter struct {
	n     int64
	crc   uint32
	noSum bool
}

func (w *counter) Write(p []byte) (int, error) {
	if w.n += int64(len(p)); !w.noSum {
		w.crc = crc32c.Update(w.crc, p)
	}
	return len(p), nil
}

func (*counter) Close() error { return nil }
func (*counter) Abort() error { return nil }

// unread stands in for bytes that nobody looks at. It leaves a buffer as it is.
type unread struct{}

func (unread) Read(p []byte) (int, error) { return len(p), nil }

// knownCRC stands in for the digest handler.
type knownCRC uint32

func (crc knownCRC) NewFile(info upload.FileInfo) error {
	info.Attributes.CRC32C = fmt.Sprintf("%08x", uint32(crc))
	return nil
}

func (knownCRC) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) { return chunk, nil }
func (knownCRC) FileComplete(int64) (*upload.File, error)           { return nil, nil }

// storedBytes stands in for the body, and remembers a failure of the storage.
type storedBytes struct {
	r    io.Reader
	left int64
	err  error
}

func (b *storedBytes) Read(p []byte) (int, error) {
	n, err := b.r.Read(p)
	b.left -= int64(n)
	switch ended := err == io.EOF; {
	case ended && b.left > 0:
		b.err = fmt.Errorf("reading an upload: the storage lacks its last %d bytes", b.left)
	case !ended && err != nil:
		b.err = fmt.Errorf("reading an upload: %w", err)
	}
	return n, err
}

// storedFile stands in for the Content of a file that an earlier request published.
type storedFile struct {
	u   *Upload
	key string
}

func (f storedFile) Open() (storage.Reader, error) {
	r, _, err := f.u.Storage.Open(f.u.Context, f.key)
	return r, err
}

// Package spool holds request bodies that wait on the local disk. Its files have no
// name, so nobody else can open them, and a crash leaves none behind.
package spool

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/sluice-gateway/sluice/internal/bytesize"
	"github.com/sluice-gateway/sluice/upload"
)

// inMemory is the most that a body holds in memory. A smaller one needs no file.
const inMemory = 16 << 10

// ErrFull refuses a body for now.
var ErrFull = upload.Errorf(503, "spool_full", "the server has no room for more uploads now; try again later").WithSetting("spool.size")

// Usage counts the bytes of a process's waiting bodies.
type Usage struct {
	mu      sync.Mutex
	total   int64
	clients map[string]int64
}

// Spool bounds the waiting bodies by Size. A client with more than one of them
// gets half of it.
type Spool struct {
	*Usage
	// Dir is empty for the system's temporary directory.
	Dir  string
	Size int64
}

// Check tries the directory.
func (s *Spool) Check() error {
	f, err := createFile(s.Dir)
	if err != nil {
		return fmt.Errorf("spool.dir cannot be used: %w", err)
	}
	closeFile(f)
	return nil
}

// CheckLength refuses a body that could never fit.
func (s *Spool) CheckLength(n int64) error {
	if n <= s.Size {
		return nil
	}
	e := upload.Errorf(413, "request_too_large", "the request is larger than the limit of %s", bytesize.Describe(s.Size))
	e.Limit = s.Size
	return e.WithSetting("spool.size")
}

// Body is one waiting body. It is written, then read, and must be closed.
type Body struct {
	spool  *Spool
	client string
	file   *os.File // nil while pending is all there is
	// pending follows the file's bytes.
	pending     []byte
	size, taken int64
}

// New returns an empty Body, which counts against a client.
func (s *Spool) New(client string) *Body { return &Body{spool: s, client: client} }

// Size counts the bytes.
func (b *Body) Size() int64 { return b.size }

func (b *Body) Write(p []byte) (n int, err error) {
	if err := b.take(b.size + int64(len(p))); err != nil {
		return 0, err
	}
	b.size += int64(len(p))
	if len(b.pending)+len(p) > inMemory {
		if err := b.flush(); err != nil {
			return 0, err
		}
	}
	if len(p) > inMemory {
		return b.file.Write(p)
	}
	b.pending = append(b.pending, p...)
	return len(p), nil
}

// take makes the body's share of the spool at least size. A size of 0 gives it back.
func (b *Body) take(size int64) error {
	s, more := b.spool, size-b.taken
	if err := s.CheckLength(size); err != nil || more <= 0 && size > 0 {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	own := s.clients[b.client] + more
	if more > 0 && (s.total+more > s.Size || own > max(s.Size/2, size)) {
		return ErrFull
	}
	if s.clients == nil {
		s.clients = map[string]int64{}
	}
	if s.total, s.clients[b.client], b.taken = s.total+more, own, size; own == 0 {
		delete(s.clients, b.client)
	}
	return nil
}

func (b *Body) flush() (err error) {
	if b.file == nil {
		if b.file, err = createFile(b.spool.Dir); err != nil {
			return err
		}
	}
	if len(b.pending) > 0 {
		_, err = b.file.Write(b.pending)
	}
	b.pending = b.pending[:0]
	return err
}

// Truncate drops the bytes after the first size.
func (b *Body) Truncate(size int64) error {
	inFile := b.size - int64(len(b.pending))
	b.size, b.pending = size, b.pending[:max(size-inFile, 0)]
	if size >= inFile {
		return nil
	}
	if _, err := b.file.Seek(size, io.SeekStart); err != nil {
		return err
	}
	return b.file.Truncate(size)
}

// Reader returns the bytes. If they are in a file it is an *os.File, for sendfile.
func (b *Body) Reader() (io.ReadCloser, error) {
	if b.file == nil {
		return io.NopCloser(bytes.NewReader(b.pending)), nil
	}
	if err := b.flush(); err != nil {
		return nil, err
	}
	_, err := b.file.Seek(0, io.SeekStart)
	return b.file, err
}

// Close frees the bytes.
func (b *Body) Close() {
	if b.file != nil {
		closeFile(b.file)
	}
	_ = b.take(0) // giving back cannot fail
}

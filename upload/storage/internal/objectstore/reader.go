package objectstore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"
)

var errOffset = errors.New("storage: invalid offset")

// stream reads an object up to end. It keeps one GET for as long as reads
// follow each other, and takes it up again where a connection breaks.
type stream struct {
	ctx           context.Context
	bucket        *client
	name, version string
	encoded       bool // see Read.Encoded
	end           int64

	body      io.ReadCloser
	pos, stop int64 // of body
}

// readAt reads like Read, at an offset below end.
func (s *stream) readAt(p []byte, offset int64) (n int, err error) {
	if offset != s.pos {
		s.close()
		s.pos = offset
	}
	if p = p[:min(int64(len(p)), s.end-offset)]; len(p) == 0 {
		return 0, nil
	}
	err = retry(s.ctx, func() (err error) {
		if err := s.open(); err != nil {
			return err
		}
		n, err = s.body.Read(p)
		if s.pos += int64(n); err != nil || s.pos == s.stop {
			s.close()
		}
		if n > 0 {
			return nil
		}
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		return asCut(err)
	})
	return n, err
}

func (s *stream) open() error {
	if s.body != nil {
		return nil
	}
	d, err := s.bucket.get(s.ctx, s.name, Read{Version: s.version, Offset: s.pos, Length: s.end - s.pos, Encoded: s.encoded})
	if err != nil {
		return err
	}
	if d.Start != s.pos || d.End != s.end {
		d.Body.Close()
		return fmt.Errorf("storage: %s: got the bytes from %d to %d in place of %d to %d", s.name, d.Start, d.End, s.pos, s.end)
	}
	s.body, s.stop = d.Body, d.End
	return nil
}

func (s *stream) fill(p []byte, offset int64) (n int, err error) {
	for n < len(p) && err == nil {
		if offset+int64(n) >= s.end {
			return n, io.EOF
		}
		var more int
		more, err = s.readAt(p[n:], offset+int64(n))
		n += more
	}
	return n, err
}

func (s *stream) close() {
	if s.body != nil {
		s.body.Close()
		s.body = nil
	}
}

// reader is a published file.
type reader struct {
	mu     sync.Mutex
	stream stream
	pos    int64 // of Read and Seek
	next   int64 // where the last ReadAt ended
	closed bool
}

func (r *reader) Read(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return 0, fs.ErrClosed
	}
	if r.pos >= r.stream.end {
		return 0, io.EOF
	}
	n, err := r.stream.readAt(p, r.pos)
	r.pos += int64(n)
	return n, err
}

func (r *reader) Seek(offset int64, whence int) (int64, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	pos, err := seek(r.pos, r.stream.end, offset, whence)
	if err == nil {
		r.pos = pos
	}
	return pos, err
}

// ReadAt asks for just its range, unless it goes on where the last one ended, as
// under an io.SectionReader.
func (r *reader) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 0 {
		return 0, errOffset
	}
	r.mu.Lock()
	follows := offset == r.next
	r.next = offset + int64(len(p))
	if r.closed {
		r.mu.Unlock()
		return 0, fs.ErrClosed
	}
	if follows {
		defer r.mu.Unlock()
		return r.stream.fill(p, offset)
	}
	single := r.stream
	single.body, single.end = nil, min(r.next, single.end)
	r.mu.Unlock()
	defer single.close()
	return single.fill(p, offset)
}

func (r *reader) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.stream.close()
	return nil
}

func seek(pos, size, offset int64, whence int) (int64, error) {
	switch whence {
	case io.SeekStart:
	case io.SeekCurrent:
		offset += pos
	case io.SeekEnd:
		offset += size
	default:
		return 0, errOffset
	}
	if offset < 0 {
		return 0, errOffset
	}
	return offset, nil
}

package split

import (
	"bytes"
	"errors"
	"io"
)

// NextPart skips what is left of the current part, and returns the header lines
// of the next, valid until the next call on s. After the closing boundary it
// reads the body to its end and returns io.EOF.
func (s *Splitter) NextPart(maxHeader int) ([]byte, error) {
	if err := s.skipPart(); err != nil {
		return nil, err
	}
	crlf := bytes.HasSuffix(s.take(s.delimiter), []byte("\r\n"))
	s.delimiter = 0
	switch {
	case !s.started && crlf:
		// The first boundary line sets the body's kind of line break.
		s.needle = s.storage[:len(s.needle)+1]
	case s.started && crlf && s.needle[0] == '\n' && s.last == '\r':
		return nil, ErrLineEndings
	}
	s.started, s.last = true, 0
	if s.closing {
		return nil, s.skipEpilogue()
	}
	return s.header(maxHeader)
}

// skipPart consumes content up to the next delimiter.
func (s *Splitter) skipPart() error {
	for skipped := 0; ; {
		data, err := s.Next()
		if err == io.EOF { //nolint:errorlint // Next returns io.EOF itself
			return nil
		}
		if !s.started {
			skipped += len(data)
			unclosed := errors.Is(err, ErrUnclosed)
			if unclosed && skipped == 0 && len(s.data) == s.lead {
				return ErrEmpty
			}
			if skipped > MaxFiller || unclosed && !bytes.HasPrefix(s.data, s.needle) {
				return ErrNoBoundary
			}
		}
		if err != nil {
			return err
		}
	}
}

func (s *Splitter) skipEpilogue() error {
	for skipped := 0; ; {
		if skipped += len(s.take(len(s.data))); skipped > MaxFiller {
			return ErrEpilogue
		}
		if !s.fill() {
			return s.err
		}
	}
}

// header consumes lines up to an empty one.
func (s *Splitter) header(limit int) ([]byte, error) {
	for line, searched := 0, 0; ; {
		i := bytes.IndexByte(s.data[searched:], '\n')
		if i < 0 {
			// One byte more could be the CR of the empty line.
			if searched = len(s.data); searched-1 > limit {
				return nil, ErrHeaderSize
			}
			if s.fill() {
				continue
			}
			if s.err == io.EOF { //nolint:errorlint // readers return io.EOF itself
				return nil, ErrUnclosed
			}
			return nil, s.err
		}
		searched += i + 1
		if n := searched - line; n == 1 || n == 2 && s.data[line] == '\r' {
			if lineBreak := 1 + bytes.IndexByte(s.needle, '\n'); n >= lineBreak {
				s.lead = lineBreak
			}
			return s.take(searched - s.lead)[:line], nil
		}
		if line = searched; line > limit {
			return nil, ErrHeaderSize
		}
	}
}

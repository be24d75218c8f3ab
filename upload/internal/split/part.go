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
	if !s.started {
		return s.skipPreamble()
	}
	for {
		if _, err := s.Next(); err == io.EOF { //nolint:errorlint // Next returns io.EOF itself
			return nil
		} else if err != nil {
			return err
		}
	}
}

// skipPreamble consumes what stands before the first delimiter. It refuses a
// preamble that holds a boundary in mid-line, since that is a part about to be lost.
func (s *Splitter) skipPreamble() error {
	s.skipBOM()
	var recent []byte
	misplaced := false
	for skipped := 0; ; {
		data, err := s.Next()
		if err == io.EOF { //nolint:errorlint // Next returns io.EOF itself
			if misplaced {
				return ErrMisplaced
			}
			return nil
		}
		skipped += len(data)
		unclosed := errors.Is(err, ErrUnclosed)
		switch {
		case unclosed && skipped == 0 && len(s.data) == s.lead:
			return ErrEmpty
		case skipped > MaxFiller, unclosed && !bytes.HasPrefix(s.data, s.needle):
			return ErrNoBoundary
		case err != nil:
			return err
		}
		recent = append(recent[max(len(recent)-len(s.needle), 0):], data...)
		dashed := string(s.needle[1:])
		misplaced = misplaced || bytes.Contains(recent, []byte(dashed+"\r")) || bytes.Contains(recent, []byte(dashed+"\n"))
	}
}

// skipBOM drops the byte order mark that text writers put before a hand-built body.
func (s *Splitter) skipBOM() {
	const marked = "\n\xef\xbb\xbf" // behind Init's virtual LF
	for len(s.data) < len(marked) {
		if !s.fill() {
			return
		}
	}
	if string(s.data[:len(marked)]) == marked {
		s.take(len(marked) - 1)
		s.data[0] = '\n'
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

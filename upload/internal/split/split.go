// Package split cuts a multipart body (RFC 2046) into parts, as slices of one
// pooled window, and reads the parts' headers.
package split

import (
	"bytes"
	"errors"
	"io"

	"github.com/sluice-gateway/sluice/upload/internal/scan"
)

const (
	// MaxBoundary is the longest boundary. RFC 2046 says 70, but clients go past it.
	MaxBoundary = 200
	// MaxFiller bounds the preamble, and the epilogue.
	MaxFiller = 1 << 20
	// maxPadding bounds the blanks after a boundary.
	maxPadding = 1024
)

// The ways in which a body can be malformed. An error of the reader is returned as it is.
var (
	ErrEmpty       = errors.New("the body is empty")
	ErrNoBoundary  = errors.New("the boundary does not occur")
	ErrMisplaced   = errors.New("the first boundary is not at the start of a line, so its part would be lost")
	ErrUnclosed    = errors.New("the body ends before its closing boundary")
	ErrHeaderSize  = errors.New("the headers of a part are too large")
	ErrEpilogue    = errors.New("more than 1 MiB follows the closing boundary; does a file contain the boundary?")
	ErrPadding     = errors.New("more than 1,024 blanks follow a boundary")
	ErrLineEndings = errors.New("the boundary lines mix LF and CRLF, so the end of a part is ambiguous")
)

// Splitter reads one body. It must not be copied after Init or InitWhole.
type Splitter struct {
	window
	// needle is what ends a part: a line break, "--" and the boundary. It is
	// empty for a body that is a single part.
	needle []byte
	// ready counts the leading bytes of data that are known to be content.
	ready int
	// delimiter is the length of the boundary line that follows those bytes, if
	// one has been found, and closing whether it is the last.
	delimiter int
	closing   bool
	// lead counts the leading bytes of data that are the line break before the
	// content. They are searched too, since an empty part may share that line
	// break with its delimiter.
	lead int
	// last is the most recent byte of content.
	last    byte
	started bool

	storage [len("\r\n--") + MaxBoundary]byte
}

// Init starts on a multipart body. The boundary holds no line break.
func (s *Splitter) Init(r io.Reader, boundary string, maxWindow int) {
	s.InitWhole(r, maxWindow)
	// The first boundary line may end the preamble with either kind of line
	// break, or open the body; a virtual LF in front makes those one case.
	s.needle = append(append(s.storage[:0], "\r\n--"...), boundary...)[1:]
	s.data, s.lead = s.needle[:1], 1
}

// InitWhole starts on a body that is one part without headers or boundaries.
func (s *Splitter) InitWhole(r io.Reader, maxWindow int) {
	s.r, s.sizer.Max = r, maxWindow
}

// Next returns the next bytes of the current part, or io.EOF at its end. They
// are valid until the next call on s.
func (s *Splitter) Next() ([]byte, error) {
	if err := s.Peek(); err != nil {
		return nil, err
	}
	return s.content(s.ready), nil
}

// Read copies from the current part, for decoders.
func (s *Splitter) Read(p []byte) (int, error) {
	if err := s.Peek(); err != nil || len(p) == 0 {
		return 0, err
	}
	return copy(p, s.content(min(s.ready, len(p)))), nil
}

// Buffered counts the bytes that have been read from the body but not handed on.
func (s *Splitter) Buffered() int { return len(s.data) - s.lead }

func (s *Splitter) content(n int) []byte {
	s.ready -= n
	s.last = s.data[n-1]
	return s.take(n)
}

// Peek waits until the current part has more bytes, or returns io.EOF at its end.
func (s *Splitter) Peek() error {
	for s.ready == 0 {
		if s.delimiter > 0 {
			return io.EOF
		}
		if err := s.search(); err != nil {
			return err
		}
		if s.ready > 0 || s.delimiter > 0 {
			lead := min(s.lead, s.ready)
			s.take(lead)
			s.ready, s.lead = s.ready-lead, 0
			continue
		}
		if s.err == io.EOF && len(s.needle) > 0 { //nolint:errorlint // readers return io.EOF itself
			return ErrUnclosed
		} else if s.err != nil {
			return s.err
		}
		s.fill()
	}
	return nil
}

// search sets ready, and delimiter if the window holds one.
func (s *Splitter) search() error {
	if len(s.needle) == 0 {
		s.ready = len(s.data)
		return nil
	}
	for from := 0; ; {
		i := scan.Index(s.data[from:], s.needle)
		if i < 0 {
			s.ready = len(s.data) - s.heldBack()
			return nil
		}
		s.ready = from + i
		from = s.ready + len(s.needle)
		n, closing, verdict := lineEnd(s.data[from:], s.err == io.EOF) //nolint:errorlint // as above
		switch verdict {
		case isDelimiter:
			s.delimiter, s.closing = len(s.needle)+n, closing
			return nil
		case undecided:
			return nil
		case overPadded:
			return ErrPadding
		case isContent:
		}
	}
}

// heldBack returns the length of data's tail if that could begin the needle.
func (s *Splitter) heldBack() int {
	tail := s.data[max(len(s.data)-len(s.needle)+1, 0):]
	// The needle's first byte occurs in it only once.
	if i := bytes.LastIndexByte(tail, s.needle[0]); i >= 0 && bytes.HasPrefix(s.needle, tail[i:]) {
		return len(tail) - i
	}
	return 0
}

type verdict int

const (
	isContent verdict = iota
	isDelimiter
	undecided
	overPadded
)

// lineEnd judges the bytes after a boundary. A delimiter goes on with "--" if
// it is the closing one, then blanks, then a line break; n is that length. The
// end of the body stands for the closing one's line break.
func lineEnd(rest []byte, atEOF bool) (n int, closing bool, v verdict) {
	if len(rest) > 0 && rest[0] == '-' {
		if len(rest) == 1 {
			return 0, false, undecided
		}
		if rest[1] != '-' {
			return 0, false, isContent
		}
		n, closing = 2, true
	}
	for blanks := 0; n < len(rest) && (rest[n] == ' ' || rest[n] == '\t'); n++ {
		if blanks++; blanks > maxPadding {
			return 0, false, overPadded
		}
	}
	if n < len(rest) && rest[n] == '\r' {
		n++
	}
	switch {
	case n < len(rest) && rest[n] == '\n':
		return n + 1, closing, isDelimiter
	case n < len(rest):
		return 0, false, isContent
	case closing && atEOF:
		return n, true, isDelimiter
	}
	return 0, false, undecided
}

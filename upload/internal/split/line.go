package split

import "bytes"

// verdict is what an occurrence of the boundary turns out to be.
type verdict int

const (
	isContent verdict = iota
	isDelimiter
	// isStray is a delimiter that lacks a line break, before it or after it.
	isStray
	// undecided means that more bytes are needed.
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

// stray judges the bytes after a boundary that is no proper delimiter. A file may
// hold the boundary by chance, but then no part follows it: so it is stray if a
// header comes next, or if it closes the body and a boundary comes next.
func stray(rest, needle []byte) verdict {
	rest, closing := bytes.CutPrefix(rest, []byte("--"))
	n, newLine := 0, false
	// A slip of punctuation may cling to the boundary, as in "--boundary;".
	for n < min(len(rest), maxSlip) && !isLetter(rest[n]) && !isDigit(rest[n]) && rest[n] != '\r' && rest[n] != '\n' {
		n++
	}
	for ; n < len(rest) && (isBlank(rest[n]) || rest[n] == '\n'); n++ {
		if n > maxPadding {
			return isContent
		}
		newLine = newLine || rest[n] == '\r' || rest[n] == '\n'
	}
	switch rest = rest[n:]; {
	case len(rest) == 0:
		return undecided
	case closing && newLine && bytes.HasPrefix(rest, needle):
		return isStray
	case closing && newLine && bytes.HasPrefix(needle, rest):
		return undecided
	}
	// On the boundary's own line, other letters could belong to a longer boundary.
	if start := rest[:min(len(rest), len("content-"))]; !newLine && !bytes.EqualFold(start, []byte("content-")[:len(start)]) {
		return isContent
	}
	for i, c := range rest {
		switch {
		case i > maxHeaderName:
			return isContent
		case isLetter(c):
		case i > 0 && c == ':':
			return isStray
		case i == 0, c != '-' && c != '_' && c != ' ' && !isDigit(c):
			return isContent
		}
	}
	return undecided
}

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }
func isDigit(c byte) bool  { return '0' <= c && c <= '9' }

// holdsPart reports whether a preamble or an epilogue holds what was meant as a part.
func holdsPart(filler, needle []byte) bool {
	const disposition = "content-disposition"
	for line := range bytes.Lines(filler) {
		if name, _, ok := bytes.Cut(line, []byte(":")); ok && bytes.EqualFold(bytes.TrimSpace(name), []byte(disposition)) {
			return true
		}
	}
	for {
		i := bytes.Index(filler, needle)
		if i < 0 {
			return false
		}
		// A closing boundary that is merely repeated loses nothing.
		if stray(filler[i+len(needle):], []byte("\n")) == isStray {
			return true
		}
		filler = filler[i+1:]
	}
}

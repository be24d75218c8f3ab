package upload

import (
	"strings"

	"github.com/sluice-gateway/sluice/upload/internal/split"
)

// Header is the headers of a part, in the order sent.
type Header []HeaderField

// HeaderField is one header, with its name as the client spelled it.
type HeaderField struct{ Name, Value string }

// Get returns the first value of the named header, in any letter case, or "".
func (h Header) Get(name string) string {
	for _, f := range h {
		if len(f.Name) == len(name) && strings.EqualFold(f.Name, name) {
			return f.Value
		}
	}
	return ""
}

// only is Get for a header that must not be repeated with another value.
func (h Header) only(name string) (string, error) {
	value, found := "", false
	for _, f := range h {
		if f.Name != name && (len(f.Name) != len(name) || !strings.EqualFold(f.Name, name)) {
			continue
		}
		if found && f.Value != value {
			return "", malformed("a part has two different %s headers; is the boundary between two parts missing?", name)
		}
		value, found = f.Value, true
	}
	return value, nil
}

// A header costs more memory than its text, so their numbers are bounded too.
const (
	maxHeaders = 100
	maxParams  = 32
)

// parseHeader reads a part's header lines, each of which ends in LF or CRLF.
func parseHeader(lines string) (Header, error) {
	count := strings.Count(lines, "\n")
	if count > maxHeaders {
		return nil, overLimit("part_header_too_large", maxHeaders, "a part has more than %d header lines", maxHeaders)
	}
	header := make(Header, 0, count)
	afterBlanks := false
	for line := range strings.Lines(lines) {
		if afterBlanks {
			return nil, malformed("a line among a part's headers holds only blanks, so it is unclear where its content starts; that line must be empty")
		}
		line = strings.TrimSuffix(line, "\n")
		if len(header) > 0 && (strings.HasPrefix(line, " ") || strings.HasPrefix(line, "\t")) {
			last := &header[len(header)-1]
			last.Value = split.Trim(last.Value + " " + split.Trim(line)) // a folded line
			afterBlanks = split.Trim(line) == ""
			continue
		}
		name, value, ok := strings.Cut(line, ":")
		if name = split.Trim(name); !ok || name == "" {
			// The line is not quoted: it may be a field's value, and errors are logged.
			return nil, malformed("a part has a line among its headers that is not a name, a colon and a value; an empty line must come before its content")
		}
		header = append(header, HeaderField{name, split.Trim(value)})
	}
	return header, nil
}

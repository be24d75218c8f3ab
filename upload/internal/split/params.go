package split

import (
	"iter"
	"strings"
)

// Value cuts a header's value, such as `Text/Plain; charset=x`, into its first
// word in lower case and its parameters, for Params.
func Value(header string) (word, params string) {
	word, params, _ = strings.Cut(header, ";")
	return strings.ToLower(Trim(word)), params
}

// Params yields each parameter's name in lower case, and its value unquoted. It
// takes what clients send, which mime.ParseMediaType does not: any bytes in a
// value, quoted or not, and backslashes that were never doubled.
func Params(s string) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for rest := s; rest != ""; {
			i := strings.IndexAny(rest, "=;")
			if i < 0 {
				return
			}
			name, hasValue := strings.ToLower(Trim(rest[:i])), rest[i] == '='
			if rest = Trim(rest[i+1:]); !hasValue {
				continue
			}
			var value string
			if strings.HasPrefix(rest, `"`) {
				value, rest = unquote(rest[1:])
			} else {
				value, rest, _ = strings.Cut(rest, ";")
				value = Trim(value)
			}
			if !yield(name, value) {
				return
			}
		}
	}
}

var unescaper = strings.NewReplacer(`\\`, `\`, `\"`, `"`)

// unquote reads a quoted string whose opening quote is gone. The closing quote
// is one that ends the parameter; others were just not escaped.
func unquote(s string) (value, rest string) {
	end, escapes := -1, false
	for i := 0; i < len(s) && end < 0; i++ {
		switch s[i] {
		case '\\':
			escapes = true
			i++
		case '"':
			if after := strings.TrimLeft(s[i+1:], " \t"); after == "" || after[0] == ';' {
				end, rest = i, after
			} else if after = strings.TrimLeft(after, ", "); startsName(after) {
				end, rest = i, after
			}
		}
	}
	if end < 0 { // the value ends in a lone backslash, or is never closed
		if end = strings.LastIndexByte(s, '"'); end < 0 {
			end = len(s)
		}
	}
	if value = s[:end]; escapes {
		value = unescaper.Replace(value)
	}
	return value, rest
}

// startsName reports whether s begins with a name or filename parameter. Bodies
// that were built by hand may lack the semicolon before it.
func startsName(s string) bool {
	s = strings.TrimPrefix(s, "file")
	return strings.HasPrefix(s, `name="`) || strings.HasPrefix(s, "name*=")
}

// Trim cuts the blanks and CRs around s.
func Trim(s string) string {
	for s != "" && isBlank(s[0]) {
		s = s[1:]
	}
	for s != "" && isBlank(s[len(s)-1]) {
		s = s[:len(s)-1]
	}
	return s
}

func isBlank(c byte) bool { return c == ' ' || c == '\t' || c == '\r' }

// Package charset reads text that a client sends outside a form, as in a URL or a
// header, where it cannot declare an encoding.
package charset

import (
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
)

// Decode returns text as UTF-8. Text that is not UTF-8 already is in the route's
// charset or, if that is empty, in Latin-1, which is what a script's btoa sends.
func Decode(text, charset string) string {
	if utf8.ValidString(text) {
		return text
	}
	encoding, err := htmlindex.Get(charset)
	if err != nil {
		encoding = charmap.ISO8859_1
	}
	text, _ = encoding.NewDecoder().String(text) // it replaces what it cannot read
	return text
}

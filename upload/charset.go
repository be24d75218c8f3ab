package upload

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
)

// decodeText returns text as UTF-8, whether or not it also returns an error.
// Charsets have the names and meanings that browsers give them.
func decodeText(text, charset string) (string, error) {
	if charset == "" {
		return toUTF8(text), nil
	}
	if strings.EqualFold(charset, "utf-8") && utf8.ValidString(text) {
		return text, nil
	}
	encoding, err := htmlindex.Get(charset)
	if err == nil {
		var decoded string
		if decoded, err = encoding.NewDecoder().String(text); err == nil {
			return decoded, nil
		}
	}
	if isPlainASCII(text) {
		return text, nil
	}
	return toUTF8(text), Errorf(400, "unknown_charset", "the form's text is in the charset %.40q, which is unknown; send UTF-8", charset)
}

// toUTF8 decodes text that declares no charset: as UTF-8 if it is that, and else
// as Windows-1252, which covers Latin-1.
func toUTF8(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	var b strings.Builder
	for i := range len(text) {
		b.WriteRune(charmap.Windows1252.DecodeByte(text[i]))
	}
	return b.String()
}

// isPlainASCII reports whether text reads the same in every charset that a form
// can have. ESC switches character sets in ISO-2022-JP.
func isPlainASCII(text string) bool {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf || text[i] == 0x1b {
			return false
		}
	}
	return true
}

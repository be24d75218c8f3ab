package upload

import (
	"slices"
	"strings"
	"unicode"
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

// charsetName returns the name that browsers have for a charset, or "".
func charsetName(label string) string {
	if label == "" {
		return ""
	}
	encoding, err := htmlindex.Get(label)
	if err != nil {
		return ""
	}
	name, _ := htmlindex.Name(encoding) // Get returns none that has no name
	return name
}

// decodeName decodes the name of a field or file. Many clients write names in
// UTF-8 whatever the form's charset, so valid UTF-8 stands, unless it is valid
// by accident.
func decodeName(name, charset string) string {
	if !utf8.ValidString(name) {
		name, _ = decodeText(name, charset) // the fallback will do for a name
		return name
	}
	if charset == "" || isPlainASCII(name) {
		return name
	}
	switch charsetName(charset) {
	case "gbk", "gb18030", "big5", "euc-kr", "euc-jp", "shift_jis":
		if isLikelyUTF8(name) {
			return name
		}
	case "iso-2022-jp":
	default:
		return name
	}
	if decoded, err := decodeText(name, charset); err == nil && !strings.ContainsRune(decoded, utf8.RuneError) {
		return decoded
	}
	return name
}

// isLikelyUTF8 tells UTF-8 from the two-byte characters of East Asian charsets,
// many of which are valid UTF-8 too: GBK's 图片 reads as ͼƬ. Such accidents give
// a jumble of alphabets, where real text has Western letters or words in one alphabet.
func isLikelyUTF8(text string) bool {
	var foreign []rune
	previous := ' '
	for _, r := range text {
		accented := previous < utf8.RuneSelf && unicode.IsLetter(previous) && unicode.In(r, unicode.Latin, unicode.Mn)
		switch {
		case utf8.RuneLen(r) > 2:
			return true
		case r > unicode.MaxLatin1 && !accented:
			foreign = append(foreign, r)
		}
		previous = r
	}
	for _, script := range []*unicode.RangeTable{unicode.Latin, unicode.Cyrillic, unicode.Greek, unicode.Arabic, unicode.Hebrew, unicode.Armenian} {
		if !slices.ContainsFunc(foreign, func(r rune) bool { return !unicode.Is(script, r) }) {
			return len(foreign) == 0 || len(foreign) > 2
		}
	}
	return false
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

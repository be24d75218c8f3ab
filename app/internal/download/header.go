package download

import (
	"fmt"
	"mime"
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// activeType matches what a browser would render as a document or load as code.
// Content-Disposition does not stop a script element, a style sheet or a worker.
var activeType = regexp.MustCompile(`html|[/+]xml|xsl|script|/css$|wasm|flash|cache-manifest|^multipart/|^message/|\*|unknown`)

// passiveType returns the declared media type if that is well-formed and harmless.
func passiveType(declared string) string {
	mediaType, params, err := mime.ParseMediaType(declared)
	if err != nil || !strings.Contains(mediaType, "/") || activeType.MatchString(mediaType) {
		return "application/octet-stream"
	}
	if charset := params["charset"]; charset != "" {
		return mime.FormatMediaType(mediaType, map[string]string{"charset": charset})
	}
	return mediaType
}

// attachment returns the Content-Disposition of RFC 6266: a name in plain ASCII for
// every client, and the exact one beside it where they differ.
func attachment(name string) string {
	name = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || r == '/' || r == '\\' {
			return '_'
		}
		return r
	}, name)
	if name == "" {
		return "attachment"
	}
	fallback := strings.Map(func(r rune) rune {
		switch {
		case unicode.Is(unicode.Mn, r):
			return -1 // the accent of a letter
		case r > '~' || r == '"' || r == '%': // some clients decode %XX, and few an escaped quote
			return '_'
		}
		return r
	}, norm.NFD.String(name))
	header := `attachment; filename="` + fallback + `"`
	if fallback != name {
		header += "; filename*=UTF-8''" + percentEncode(name)
	}
	return header
}

// percentEncode writes the value-chars of RFC 8187.
func percentEncode(s string) string {
	var b strings.Builder
	for _, c := range []byte(s) {
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || strings.IndexByte("-._~", c) >= 0 {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "%%%02X", c)
		}
	}
	return b.String()
}

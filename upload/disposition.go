package upload

import (
	"io"
	"mime"
	"net/url"
	"path"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"

	"github.com/sluice-gateway/sluice/upload/internal/split"
)

// disposition is a part's Content-Disposition.
type disposition struct {
	// field is not yet decoded from the form's charset, which a later part may declare.
	field, fileName    string
	named, hasFileName bool
	// attached is the mark of a file in multipart/mixed.
	attached bool
}

func parseDisposition(header Header, charset string) (d disposition, err error) {
	value, err := header.only("Content-Disposition")
	if err != nil {
		return d, err
	}
	// In Shift_JIS, GBK and Big5 a character's second byte can be a backslash, so
	// the text is decoded before it is unquoted, unless the client doubled that byte.
	if charset != "" && strings.Count(value, `\`) != 2*strings.Count(value, `\\`) && !utf8.ValidString(value) {
		value, charset = decodeName(value, charset), ""
	}
	var field, fileName extendedValue
	kind, params := split.Value(value)
	d.attached = kind == "attachment" || kind == "file"
	for name, value := range split.Params(params) {
		switch base, section, extended := strings.Cut(name, "*"); {
		case name == "name" && d.named && d.field != value, name == "filename" && d.hasFileName && d.fileName != value:
			return d, malformed("a part's Content-Disposition has two different %s parameters", name)
		case name == "name":
			d.field, d.named = value, true
		case name == "filename":
			d.fileName, d.hasFileName = value, true
		case extended && base == "name":
			field.add(section, value)
		case extended && base == "filename":
			fileName.add(section, value)
		}
	}
	d.named, d.hasFileName = d.named || field.present(), d.hasFileName || fileName.present()
	if !d.hasFileName && strings.Contains(d.field, "filename=") {
		return d, malformed("a part's filename has run into its name; close the name's quotes, and put a semicolon after them")
	}
	d.field = field.or(decodeWords(unescapeBrowser(d.field)))
	d.fileName = fileName.or(decodeWords(decodeName(unescapeBrowser(d.fileName), charset)))
	return d, nil
}

var wordDecoder = mime.WordDecoder{CharsetReader: func(charset string, text io.Reader) (io.Reader, error) {
	charset, _, _ = strings.Cut(charset, "*") // a language may follow
	encoding, err := htmlindex.Get(charset)
	if err != nil {
		return nil, err
	}
	return encoding.NewDecoder().Reader(text), nil
}}

// decodeWords decodes the =?utf-8?B?...?= of RFC 2047, in which .NET and mail
// libraries write names. Text that only resembles it stays as it is.
func decodeWords(s string) string {
	if !strings.Contains(s, "=?") {
		return s
	}
	if decoded, err := wordDecoder.DecodeHeader(s); err == nil {
		return decoded
	}
	return s
}

// Browsers escape these three bytes in names, and no others, not even "%".
var browserEscapes = strings.NewReplacer("%22", `"`, "%0D", "\r", "%0A", "\n")

func unescapeBrowser(s string) string {
	if !strings.Contains(s, "%") {
		return s
	}
	return browserEscapes.Replace(s)
}

// extendedValue is a parameter in the notation of RFC 2231 and RFC 8187:
// filename*=charset'language'text, or in sections filename*0, filename*1*, ...
type extendedValue struct {
	charset  string
	text     []byte
	sections int
	broken   bool
}

// add takes a parameter whose name goes on with section after the first "*".
func (v *extendedValue) add(section, value string) {
	number, escaped := strings.CutSuffix(section, "*")
	if section == "" {
		number, escaped = "0", true
	}
	if number != strconv.Itoa(v.sections) {
		v.broken = true
		return
	}
	if escaped {
		if parts := strings.SplitN(value, "'", 3); v.sections == 0 && len(parts) == 3 {
			v.charset, value = parts[0], parts[2]
		}
		if unescaped, err := url.PathUnescape(value); err == nil {
			value = unescaped
		} else {
			v.broken = true
		}
	}
	v.text = append(v.text, value...)
	v.sections++
}

func (v *extendedValue) present() bool { return v.sections > 0 || v.broken }

// or returns the value, or plain if there is none or it is the more usable.
func (v *extendedValue) or(plain string) string {
	if len(v.text) == 0 {
		return plain
	}
	text, err := decodeText(string(v.text), v.charset)
	if (err != nil || v.broken) && plain != "" {
		return plain
	}
	return text
}

const maxNameLength = 255

// CleanName makes a client's file name what Part.Name promises. It drops any
// directory, control characters and the marks that reverse text; reads invalid
// UTF-8 as Windows-1252; and cuts the name to 255 bytes, keeping its extension.
// If no name is left, it returns "unnamed".
func CleanName(name string) string {
	name = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			return -1
		}
		return r
	}, toUTF8(name))
	name = strings.TrimSpace(name[strings.LastIndexAny(name, `/\`)+1:])
	if len(name) > maxNameLength {
		ext := path.Ext(name)
		if len(ext) > maxNameLength/2 {
			ext = ""
		}
		name = strings.TrimSpace(strings.ToValidUTF8(name[:maxNameLength-len(ext)], "") + ext)
	}
	if name == "" || name == "." || name == ".." {
		return "unnamed"
	}
	return name
}

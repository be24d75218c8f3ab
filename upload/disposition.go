package upload

import (
	"net/url"
	"path"
	"strconv"
	"strings"
	"unicode"

	"github.com/sluice-gateway/sluice/upload/internal/split"
)

// disposition is a part's Content-Disposition. Its text is not yet decoded from
// the form's charset.
type disposition struct {
	field, fileName string
	isFile          bool
}

func parseDisposition(value string) (d disposition, err error) {
	var named bool
	var field, fileName extendedValue
	_, params := split.Value(value)
	for name, value := range split.Params(params) {
		switch base, section, extended := strings.Cut(name, "*"); {
		case name == "name":
			d.field, named = unescapeBrowser(value), true
		case name == "filename":
			d.fileName, d.isFile = unescapeBrowser(value), true
		case extended && base == "name":
			field.add(section, value)
			named = true
		case extended && base == "filename":
			fileName.add(section, value)
			d.isFile = true
		}
	}
	if !named && !d.isFile {
		return d, malformed(`a part has no name; each needs a header such as Content-Disposition: form-data; name="file"`)
	}
	d.field, d.fileName = field.or(d.field), fileName.or(d.fileName)
	return d, nil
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

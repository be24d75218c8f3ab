package relay

import (
	"html"
	"net/url"
	"path"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/upload"
)

// A part's headers reach the application as they were sent, if every parser reads
// them alike. Otherwise they are written anew, to say what the gateway has read.

const (
	// quoted holds no control character, and no backslash that could be an escape.
	quoted = `"((?:[^"\\\x00-\x1f\x7f]|\\[^"\\\x00-\x1f\x7f])*)"`
	value  = `(?:` + quoted + `|([\w.+-]+))`
)

var (
	plainDisposition = regexp.MustCompile(`^(?i:form-data); ?name=` + value + `(; ?filename=` + value + `(?:; ?filename\*=(?i:utf-8)''([\w.%+~-]+))?)?$`)
	// parameter is what a careless parser would find inside a name.
	parameter       = regexp.MustCompile(`(?i);\s*(file)?name[*\d]*\s*=`)
	hasFileName     = regexp.MustCompile(`(?i);\s*filename[*\d]*\s*=`)
	extension       = regexp.MustCompile(`^\.[[:alpha:]]\w{0,9}$`)
	charsetName     = regexp.MustCompile(`^[\w.:-]{1,40}$`)
	browserEscapes  = strings.NewReplacer(`"`, "%22", "\r", "%0D", "\n", "%0A")
	quotedEscapes   = strings.NewReplacer(`"`, `\"`, `\`, `\\`, "\r", "%0D", "\n", "%0A")
	identityCodings = map[string]bool{"": true, "binary": true, "8bit": true, "7bit": true}
)

func ambiguous(format string, args ...any) error {
	return upload.Errorf(400, "malformed_body", format+", so the application might read the form differently", args...)
}

// partHeader returns the headers of a part for the application.
func partHeader(part upload.Part, isFile bool) (upload.Header, error) {
	disposition, err := partDisposition(part, isFile)
	if err != nil {
		return nil, err
	}
	header := upload.Header{}
	if part.Header.Get("Content-Disposition") == "" {
		header = append(header, upload.HeaderField{Name: "Content-Disposition", Value: disposition})
	}
	// The parser has undone a transfer coding.
	decoded := !identityCodings[strings.ToLower(part.Header.Get("Content-Transfer-Encoding"))]
	seen := map[string]bool{}
	for _, field := range part.Header {
		name := strings.ToLower(field.Name)
		switch repeated := seen[name] && strings.HasPrefix(name, "content-"); {
		case repeated, decoded && (name == "content-transfer-encoding" || name == "content-length"):
			continue
		case name == "content-disposition":
			field.Value = disposition
		case name == "content-type" && strings.HasPrefix(part.ContentType, "multipart/") && part.Params["boundary"] != "":
			field.Value = "application/octet-stream" // some parsers would take files out of it
		}
		if !httpguts.ValidHeaderFieldName(field.Name) || !httpguts.ValidHeaderFieldValue(field.Value) ||
			name != "content-disposition" && strings.Contains(strings.ToLower(name+field.Value), "content-disposition") {
			return nil, ambiguous("a part has a header that is not well formed")
		}
		seen[name], header = true, append(header, field)
	}
	return header, nil
}

func partDisposition(part upload.Part, isFile bool) (string, error) {
	sent := part.Header.Get("Content-Disposition")
	if parameter.MatchString(part.Field) || parameter.MatchString(part.Name) || strings.HasSuffix(part.Field, `\`) {
		return "", ambiguous("the name of a part holds text that looks like a parameter")
	}
	if isFile && hidesExtension(part.Name) {
		return "", ambiguous("the extension of a file's name is written with an HTML escape or an invisible character")
	}
	if isPlain(sent, part, isFile) {
		return sent, nil
	}
	written := `form-data; name="` + quote(part.Field, true) + `"`
	// A file that came without a name is a field to most applications, and stays one.
	if hasFileName.MatchString(sent) || isFile && (part.Name != upload.CleanName("") || !strings.HasPrefix(strings.ToLower(sent), "form-data")) {
		written += `; filename="` + quote(part.Name, strings.Contains(part.Name, ";")) + `"`
	}
	return written, nil
}

// quote escapes a name. Django before 4.2 takes an escaped quote for a closing one,
// which matters only if a semicolon follows. Then it is written as browsers do.
func quote(name string, semicolonFollows bool) string {
	if semicolonFollows {
		name = browserEscapes.Replace(name)
	}
	return quotedEscapes.Replace(name)
}

// hidesExtension reports whether Django would find an extension that the rules have
// not seen. It undoes HTML's escapes in a name, and drops what cannot be printed.
func hidesExtension(name string) bool {
	read := path.Ext(strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return -1
		}
		return r
	}, html.UnescapeString(name)))
	return read != path.Ext(name) && extension.MatchString(read)
}

// isPlain reports whether a Content-Disposition is as browsers write it, and says
// what the gateway has taken it to say.
func isPlain(sent string, part upload.Part, isFile bool) bool {
	m := plainDisposition.FindStringSubmatch(sent)
	if m == nil || strings.Contains(sent, "=?") {
		return false
	}
	field, named, name, extended := m[1]+m[2], m[3] != "", m[4]+m[5], m[6]
	if decoded, _ := url.PathUnescape(extended); extended != "" && decoded != name || parameter.MatchString(name) {
		return false
	}
	// Text in another charset has been decoded, and cannot be compared.
	same := func(sent, read string) bool {
		return sent == browserEscapes.Replace(read) || !utf8.ValidString(sent) && utf8.RuneCountInString(read) < len(read)
	}
	return same(field, part.Field) && (!named || !isFile || name == "" || same(path.Ext(name), path.Ext(part.Name)))
}

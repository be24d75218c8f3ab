package forward

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/sluice-gateway/sluice/app/manifest"
)

func (f *Forwarder) build(req Request) *http.Request {
	body := encodeForm(req)
	target := *f.url
	target.RawQuery = joinQuery(f.url, req.Query)
	out := &http.Request{
		Method: http.MethodPost, URL: &target, Header: requestHeader(req),
		// Without GetBody, net/http never repeats a request, whatever its headers say.
		Body: io.NopCloser(bytes.NewReader(body)), ContentLength: int64(len(body)),
	}
	out.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	out.Header.Set(manifest.SignatureHeader, manifest.Forwarded.Sign(body, f.secret, time.Now()))
	if user := f.url.User; user != nil {
		password, _ := user.Password()
		out.SetBasicAuth(user.Username(), password)
	}
	return out
}

// encodeForm describes all files in one field, because frameworks bound the number
// of fields, commonly at 1,000, and servers the size of headers. It comes first, so
// that a framework which drops the fields past its bound still has it.
func encodeForm(req Request) []byte {
	if req.Manifest.Files == nil {
		req.Manifest.Files = []manifest.File{}
	}
	description, _ := json.Marshal(req.Manifest) // strings and numbers cannot fail
	form := []byte(manifest.FormField + "=" + url.QueryEscape(string(description)))
	for name, value := range req.Fields.All() {
		if !reserved(name) {
			form = append(form, "&"+url.QueryEscape(name)+"="+url.QueryEscape(value)...)
		}
	}
	return form
}

// joinQuery puts the client's parameters after the target's, which they cannot
// override. Encoding them afresh leaves no semicolon to be read as a separator.
func joinQuery(target *url.URL, client string) string {
	taken := map[string]bool{"token": true, "": true}
	for name := range target.Query() {
		taken[fold(name)] = true
	}
	var pairs []string
	if target.RawQuery != "" {
		pairs = append(pairs, target.RawQuery)
	}
	for pair := range strings.SplitSeq(client, "&") {
		name, value, _ := strings.Cut(pair, "=")
		name, value = unescape(name), unescape(value)
		if base, _, _ := strings.Cut(name, "["); !reserved(name) && !taken[fold(name)] && !taken[fold(base)] {
			pairs = append(pairs, url.QueryEscape(name)+"="+url.QueryEscape(value))
		}
	}
	return strings.Join(pairs, "&")
}

func unescape(s string) string {
	if plain, err := url.QueryUnescape(s); err == nil {
		return plain
	}
	return s
}

// fold gives one form to the names that some framework reads as the same: CGI maps
// - to _, PHP also dots, blanks and [, and Rack drops leading brackets.
func fold(name string) string {
	return strings.Trim(strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(unicode.ToUpper(r))
		}
		return '-'
	}, name), "-")
}

// reserved reports whether a field, parameter or header could pass for the gateway's.
func reserved(name string) bool {
	return strings.HasPrefix(strings.TrimPrefix(fold(name), "x-"), "sluice-")
}

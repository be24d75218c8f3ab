package forward

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/app/internal/outbound"
	"github.com/sluice-gateway/sluice/app/manifest"
)

func (f *Forwarder) build(req Request) (*http.Request, error) {
	method, target := http.MethodPost, *f.url
	if f.target.KeepPath {
		method = req.Manifest.Method
		if err := appendPath(&target, req.Manifest.Path); err != nil {
			return nil, err
		}
	}
	target.RawQuery = joinQuery(f.url, req.Query, req.SignedURLs || !f.target.KeepPath)
	body := encodeForm(req)
	header := outbound.FromClient(req.Header, "tus-", "upload-", "x-request-id")
	outbound.SetForwarded(header, req.ClientIP, req.Proto, req.Host)
	outbound.Set(header, "X-Request-Id", req.Manifest.RequestID)
	outbound.Set(header, "Sluice-Owner", url.PathEscape(req.Manifest.Owner))
	header.Set("User-Agent", header.Get("User-Agent")) // if empty, net/http sends none
	header.Set("Content-Type", "application/x-www-form-urlencoded")
	header.Set(manifest.SignatureHeader, manifest.Forwarded.Sign(body, string(f.target.Secret), time.Now()))
	if f.target.NamesFiles() {
		header.Set(modeHeader, f.target.KeepFiles)
	}
	if target.User != nil {
		header.Del("Authorization")
	}
	out := &http.Request{
		Method: method, URL: &target, Header: header,
		// Without GetBody, net/http never repeats a request, whatever its headers say.
		Body: io.NopCloser(bytes.NewReader(body)), ContentLength: int64(len(body)),
	}
	if f.target.KeepHost && httpguts.ValidHostHeader(req.Host) {
		out.Host = header.Get("X-Forwarded-Host")
	}
	return out, nil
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
func joinQuery(target *url.URL, client string, dropToken bool) string {
	taken := map[string]bool{"token": dropToken, "": true}
	for name := range target.Query() {
		taken[outbound.Fold(name)] = true
	}
	var pairs []string
	if target.RawQuery != "" {
		pairs = append(pairs, target.RawQuery)
	}
	for pair := range strings.SplitSeq(client, "&") {
		name, value, _ := strings.Cut(pair, "=")
		name, value = unescape(name), unescape(value)
		if base, _, _ := strings.Cut(name, "["); !reserved(name) && !taken[outbound.Fold(name)] && !taken[outbound.Fold(base)] {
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

// reserved reports whether a field or parameter could pass for the gateway's.
func reserved(name string) bool {
	return strings.HasPrefix(strings.TrimPrefix(outbound.Fold(name), "x-"), "sluice-")
}

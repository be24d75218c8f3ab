// Package page serves the upload page: one document with its style and scripts
// inside, under a Content-Security-Policy that allows nothing else.
package page

import (
	"bytes"
	"crypto/sha256"
	_ "embed" // the page's sources
	"encoding/base64"
	"html/template"
	"strings"

	"github.com/valyala/fasthttp"
)

var (
	//go:embed page.html
	markup string
	//go:embed page.css
	style string
	//go:embed transfer.js
	transferScript string
	//go:embed page.js
	pageScript string
)

// Config tells the page where to upload. The URLs are relative to the page,
// such as "upload" and "tus/", so that it works behind a path prefix.
type Config struct {
	// UploadURL takes multipart forms.
	UploadURL string
	// TusURL takes resumable uploads. Empty sends every file as a form.
	TusURL string
	// NeedsAuth shows an input for a key or token.
	NeedsAuth bool
	// MaxFileSize lets the page refuse a file before it is sent. 0 is no bound.
	MaxFileSize int64
}

// Handler returns the handler that serves the page.
func Handler(cfg Config) fasthttp.RequestHandler {
	// A browser hashes inline text after it has turned CRLF into LF, and a
	// checkout on Windows may have CRLF.
	css := strings.ReplaceAll(style, "\r\n", "\n")
	js := strings.ReplaceAll(transferScript+"\n"+pageScript, "\r\n", "\n")

	var body bytes.Buffer
	err := template.Must(template.New("page").Parse(markup)).Execute(&body, struct {
		Config
		Style  template.CSS
		Script template.JS
	}{cfg, template.CSS(css), template.JS(js)}) //nolint:gosec // both are embedded, and hold no user's text
	if err != nil {
		panic(err) // the template is embedded, and its data always fits
	}
	policy := "default-src 'none'; style-src '" + digest(css) + "'; script-src '" + digest(js) + "'; " +
		"connect-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

	return func(c *fasthttp.RequestCtx) {
		h := &c.Response.Header
		h.SetContentType("text/html; charset=utf-8")
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer") // the page's URL may hold a token
		h.Set("Cache-Control", "no-cache")
		c.Response.SetBodyRaw(body.Bytes())
	}
}

// digest names inline text in a Content-Security-Policy.
func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "sha256-" + base64.StdEncoding.EncodeToString(sum[:])
}

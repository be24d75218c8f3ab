// Package page serves the upload page: one document with its style and scripts
// inside, under a Content-Security-Policy that allows no others.
package page

import (
	"bytes"
	"embed"
	"html/template"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/problem"
)

//go:embed *.html *.css *.js
var sources embed.FS

// Config describes the page's route. The URLs are relative to the page, such as
// "upload" and "tus/", so that it works behind a path prefix.
type Config struct {
	// UploadURL takes multipart forms.
	UploadURL string
	// TusURL takes resumable uploads. Empty sends every file as a form.
	TusURL string
	// FilesURL is where stored files are, and Route selects the page's in their list.
	FilesURL, Route string
	// NeedsAuth shows an input for a key or token, and the user's earlier files.
	NeedsAuth bool
	// Public says that anyone can read a file, and Deletes that its owner can delete it.
	Public, Deletes bool

	// MaxFileSize lets the page refuse a file before it is sent. 0 is no bound.
	MaxFileSize int64
	// A file needs one of the Extensions and one of the Types, where there are any.
	Extensions, Types []string
	ExpireAfter       time.Duration
}

// read joins sources. A checkout on Windows may have given them CRLF.
func read(names ...string) string {
	var text strings.Builder
	for _, name := range names {
		data, _ := sources.ReadFile(name) // it is embedded
		text.Write(data)
	}
	return strings.ReplaceAll(text.String(), "\r\n", "\n")
}

var (
	markup = sync.OnceValue(func() *template.Template { return template.Must(template.New("").Parse(read("page.html"))) })
	style  = sync.OnceValue(func() string { return read("page.css") })
	script = sync.OnceValue(func() string {
		return problem.Script() + read("common.js", "transfer.js", "files.js", "folder.js", "unfinished.js", "page.js")
	})
)

// Serve answers with the page.
func Serve(req *front.Request, cfg Config) error {
	var body bytes.Buffer
	err := markup().Execute(&body, struct {
		Config
		Style  template.CSS
		Script template.JS
	}{cfg, template.CSS(style()), template.JS(script())}) //nolint:gosec // both are embedded, and hold no user's text
	if err != nil {
		return err
	}
	h := req.Answer()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Security-Policy", problem.Policy(body.String())+
		"; connect-src 'self'; img-src 'self' data: blob:; form-action 'self'; frame-ancestors 'none'")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer") // the page's URL may hold a token
	h.Set("Cache-Control", "no-cache")
	req.Send(http.StatusOK, body.Bytes())
	return nil
}

// Package script serves upload.js, which sends the files of a site's plain forms
// ahead by tus and then submits each form with a reference in its files' places.
package script

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"net/http"
	"regexp"
	"strings"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/problem"
)

//go:embed *.js
var sources embed.FS

// source joins the files in one scope, which the site's own scripts cannot see.
func source() []byte {
	text := []byte("(() => {\n\"use strict\";\n" + problem.Script())
	for _, name := range [...]string{"site.js", "memo.js", "ahead.js", "panel.js", "submission.js", "notes.js", "forms.js"} {
		part, err := sources.ReadFile(name)
		if err != nil {
			panic(err) // it is embedded
		}
		text = append(append(text, '\n'), part...)
	}
	return append(text, "})();\n"...)
}

// takesGzip matches an Accept-Encoding that names gzip with a weight above zero.
var takesGzip = regexp.MustCompile(`(?i)(^|,)\s*gzip\s*($|,|;\s*q=[0.]*[1-9])`)

// Handler returns the handler that serves the script.
func Handler() func(*front.Request) error {
	plain := source()
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write(plain) // a Buffer cannot fail
	_ = w.Close()
	sum := sha256.Sum256(plain)
	tag := `"` + hex.EncodeToString(sum[:12]) + `"`

	return func(req *front.Request) error {
		h := req.Answer()
		h.Set("ETag", "W/"+tag) // weak, since it stands for both encodings
		// The URL is the same in every release, so a copy may not live long.
		h.Set("Cache-Control", "public, max-age=3600")
		h.Add("Vary", "Accept-Encoding")
		if held := req.List("If-None-Match"); held == "*" || strings.Contains(held, tag) {
			req.Send(http.StatusNotModified, nil)
			return nil
		}
		h.Set("Content-Type", "text/javascript; charset=utf-8")
		h.Set("X-Content-Type-Options", "nosniff")
		body := plain
		if takesGzip.MatchString(req.List("Accept-Encoding")) {
			h.Set("Content-Encoding", "gzip")
			body = packed.Bytes()
		}
		req.Send(http.StatusOK, body)
		return nil
	}
}

package problem

import (
	"crypto/sha256"
	_ "embed" // the page
	"encoding/base64"
	"html"
	"net/http"
	"strconv"
	"strings"
	"sync"

	"github.com/sluice-gateway/sluice/app/internal/front"
)

// Answer is Write for the gateway, whose client may be a person. A browser that
// would show the answer gets a page. Others get the document, with its Message.
func Answer(x front.Exchange, err error) {
	d, h := From(err), x.Answer()
	lines := message(err, d.Status)
	if !navigates(x) {
		d.Message = strings.Join(lines, "\n")
		x.Send(d.prepare(h))
		return
	}
	d.prepare(h)
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Security-Policy", pagePolicy())

	title := "The form was not accepted"
	if x.Method() == http.MethodGet {
		title = "This cannot be shown"
	} else if d.Status >= 500 || d.Status == http.StatusRequestTimeout {
		title = "The form did not go through"
	}
	for i, line := range lines {
		lines[i] = "<p>" + html.EscapeString(line) + "</p>"
	}
	reference := strings.TrimSuffix(strconv.Itoa(d.Status)+" · "+h.Get("X-Request-Id"), " · ")
	x.Send(d.Status, []byte(strings.NewReplacer(
		"{title}", title, "{message}", strings.Join(lines, "\n"), "{reference}", html.EscapeString(reference),
	).Replace(page)))
}

// navigates reports whether a browser follows a link or submits a plain form.
func navigates(x front.Exchange) bool {
	if method := x.Method(); method != http.MethodGet && method != http.MethodPost {
		return false
	}
	accept := strings.ToLower(x.List("Accept"))
	if !strings.Contains(accept, "text/html") {
		return false
	}
	if mode := x.Header("Sec-Fetch-Mode"); mode != "" {
		return mode == "navigate"
	}
	// A browser sends no Sec-Fetch-Mode over plain HTTP. Java's HttpURLConnection
	// asks for text/html by default, and is known by its "q=.2".
	return x.Header("X-Requested-With") != "XMLHttpRequest" && !strings.Contains(accept, "json") && !strings.Contains(accept, "q=.2")
}

//go:embed refusal.html
var page string

var pagePolicy = sync.OnceValue(func() string { return Policy(page) })

// Policy returns the Content-Security-Policy of a page that loads nothing, and has
// one style element and one script element.
func Policy(page string) string {
	policy := "default-src 'none'; base-uri 'none'"
	for _, tag := range [...]string{"style", "script"} {
		_, text, _ := strings.Cut(page, "<"+tag)
		_, text, _ = strings.Cut(text, ">")
		text, _, _ = strings.Cut(text, "</"+tag+">")
		// A browser hashes the text after it has turned CRLF into LF, and a checkout
		// on Windows may have CRLF.
		sum := sha256.Sum256([]byte(strings.ReplaceAll(text, "\r\n", "\n")))
		policy += "; " + tag + "-src 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
	}
	return policy
}

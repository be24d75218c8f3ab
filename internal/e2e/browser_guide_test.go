//go:build services

package e2e

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// The guide's config and page are run as they stand, but for their addresses: first
// open to all, and then with a signed URL.
func TestBrowserGuide(t *testing.T) {
	t.Parallel()
	const guide = "docs/guides/browser.md"
	mux, data := http.NewServeMux(), random(5*mib) // three of Dropzone's pieces
	mux.Handle("/node_modules/", http.StripPrefix("/node_modules/", http.FileServer(http.Dir(testenv.NodeModules(t)))))
	site := httptest.NewServer(mux)
	defer site.Close()
	v, path := visitor{t, startBrowser(t)}, write(t, t.TempDir(), "large.bin", data)
	send := func(name, page string, g *gateway) {
		page = replace(t, page, "http://127.0.0.1:8080", g.url)
		mux.HandleFunc(name, func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, page) })
		v.open(site.URL + name)
		v.choose(".dz-hidden-input", path)
		v.reads("#sent", "large.bin")
		client{t: t}.get(v.eval("sent.querySelector('a').href")).want(200).is(data)
	}

	config, page := replace(t, block(t, guide, "yaml", "cors:"), "http://127.0.0.1:8000", site.URL), block(t, guide, "html", "")
	send("/open", page, serve(t, config))

	config += "    download: {public: true}\n" + replace(t, block(t, guide, "yaml", "auth:"), "${URL_SECRET}", strings.Repeat("url-secret", 4))
	g, file := serve(t, config), write(t, t.TempDir(), "sluice.yaml", []byte(config))
	token := run(t, command("", nil, testenv.Binary(t), "token", "--config", file, "--owner", "ann", "--bare"))
	send("/signed", replace(t, page, `"/upload"`, `"/upload?token=`+strings.TrimSpace(token)+`"`), g)
	client{t: t, base: g.url}.post("/upload", data[:10]).want(401)
}

//go:build services

package app_test

import (
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

func TestObjectStoresSendLargeFiles(t *testing.T) {
	for name, start := range testenv.ObjectStores {
		t.Run(name, func(t *testing.T) {
			server := start(t)
			server.Setenv(t)
			n := startTusNode(t, server.URL("site"), tusAuth+
				"routes: [{path: /upload, key: '{id}/{name}', download: {public: true, inline: true, redirect_above: 100kB}}]")
			data := tusBytes(200_000)
			for file, c := range map[string]struct{ declared, served, disposition string }{
				"r%C3%A9 sum+1.png": {"image/png", "image/png", `inline; filename="re sum+1.png"; filename*=UTF-8''r%C3%A9%20sum%2B1.png`},
				"a.html":            {"text/html", "application/octet-stream", `attachment; filename="a.html"`},
			} {
				path := n.do(201, "PUT", "/upload/"+strings.ReplaceAll(file, " ", "%20"), data, tusAnn, "Content-Type: "+c.declared).Get("Location")
				got := n.do(206, "GET", path, nil, "Range: bytes=1000-")
				if got.body != string(data[1000:]) || got.Get("Content-Type") != c.served || got.Get("Content-Disposition") != c.disposition {
					t.Errorf("%s: got %d bytes with %v", file, len(got.body), got.Header)
				}
				if fromStore, signs := got.Get("X-Request-Id") == "", name != "fake-gcs-server"; fromStore != signs {
					t.Errorf("%s: the answer has %v", file, got.Header)
				}
				n.holds(path+"?redirect=false", data)
			}
			if list := n.do(200, "GET", "/files", nil, tusAnn).body; !strings.Contains(list, `"usage":{"files":2,"bytes":400000`) {
				t.Errorf("without a catalog, the list is %s", list)
			}
		})
	}
}

//go:build services

package httpupload_test

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/app/httpupload"
	"github.com/sluice-gateway/sluice/upload"
)

func TestCurlReadsARefusalOverHTTP2(t *testing.T) {
	path := filepath.Join(t.TempDir(), "large")
	if err := os.WriteFile(path, make([]byte, 16<<20), 0o600); err != nil {
		t.Fatal(err)
	}
	config := httpupload.Config{Limits: upload.Limits{MaxRequestSize: 1 << 20}}
	s := serve(t, true, &http.Server{Handler: httpupload.New(config)(describe)})
	out, err := exec.Command("curl", "-sSk", "--http2", "-w", "HTTP/%{http_version}", "-F", "doc=@"+path, s.URL).CombinedOutput()
	if err != nil || !strings.Contains(string(out), "request_too_large") || !strings.HasSuffix(string(out), "HTTP/2") {
		t.Errorf("%v: %s", err, out)
	}
}

//go:build services

package forward

import (
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/internal/testenv"
)

// site runs the manual's view in Django with its default limits.
const site = `
import sys
from wsgiref.simple_server import make_server
from django.core.wsgi import get_wsgi_application
from django.urls import path

settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["127.0.0.1"], SECRET_KEY="x", SLUICE_SECRET=sys.argv[2])
urlpatterns = [path("uploads", uploads)]
for header in ["", "t=1", "t=x,v1=00", "t=1,v1=é", "t=" + "9" * 400 + ",v1=00"]:
    assert not verify("forward", header, b"", "secret")
make_server("127.0.0.1", int(sys.argv[1]), get_wsgi_application()).serve_forever()
`

func TestDocumentedPython(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "forwarding.md"))
	if err != nil {
		t.Fatal(err)
	}
	var program string
	for _, block := range regexp.MustCompile("(?s)```python\n(.*?)```").FindAllSubmatch(page, -1) {
		program += string(block[1])
	}
	addr := testenv.FreeAddr(t)
	_, port, _ := net.SplitHostPort(addr)
	// The system's Python is the one that has the system's Django.
	testenv.Start(t, exec.Command("/usr/bin/python3", "-c", program+site, port, secret)).WaitListening(t, addr)

	target := config.Target{URL: "http://" + addr + "/uploads", Secret: secret}
	req := Request{Manifest: thousandFiles(), Fields: fields("tag", "é", "sluice_manifest", "{}", "tag", "日本 &+", "tag", "")}
	var got struct {
		Owner       string
		Tags, Names []string
	}
	if err := json.Unmarshal(send(t, forwarder(t, target), req).Body, &got); err != nil {
		t.Fatal(err)
	}
	if got.Owner != "zoë" || !slices.Equal(got.Tags, req.Fields.List("tag")) || len(got.Names) != 1000 || got.Names[999] != req.Manifest.Files[999].Name {
		t.Errorf("Django read the owner %q, the tags %q and %d files", got.Owner, got.Tags, len(got.Names))
	}

	target.Secret = "another secret"
	if outcome, answer, err := forwarder(t, target).Send(t.Context(), req); outcome != Refused || err != nil || answer.Status != 403 {
		t.Errorf("with another secret: %v, %v", outcome, err)
	}
}

//go:build services

package s3store

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

func TestOpenNamesTheCause(t *testing.T) {
	r := newRig(t, 0)
	must(t, r.bucket.write(t.Context(), "future/"+formatName, []byte(`{"version":2}`)))
	wantError := func(address, want string) {
		t.Helper()
		if _, err := Open(t.Context(), address, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Open(%q) = %v, want %q", address, err, want)
		}
	}
	wantError("s3://missing/p", "create the bucket")
	wantError(r.server.URL("p/future"), "format version 2")

	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		if req.Method == http.MethodPut {
			return testenv.Deny
		}
		return testenv.Pass
	})
	wantError(r.server.URL("p"), "permissions")
	r.proxy.Inject(nil)
	t.Setenv("AWS_REGION", "eu-west-1")
	wantError(r.server.URL("p"), "AWS_REGION")
	r.server.Setenv(t)
	t.Setenv("AWS_SECRET_ACCESS_KEY", "wrong")
	wantError(r.server.URL("p"), "AWS_SECRET_ACCESS_KEY")
	t.Setenv("AWS_ACCESS_KEY_ID", "")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "")
	wantError(r.server.URL("p"), "AWS_ACCESS_KEY_ID")
}

func TestProfileFromFiles(t *testing.T) {
	server := testenv.StartS3(t)
	server.Setenv(t)
	file := filepath.Join(t.TempDir(), "config")
	must(t, os.WriteFile(file, fmt.Appendf(nil, "[profile edge]\naws_access_key_id = %s\naws_secret_access_key = %s\n",
		os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY")), 0o600))
	for _, name := range []string{"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_REGION", "AWS_ENDPOINT_URL_S3"} {
		t.Setenv(name, "")
		os.Unsetenv(name)
	}
	// With a host name, only path-style addressing reaches the server.
	t.Setenv("AWS_ENDPOINT_URL", strings.Replace(server.Endpoint, "127.0.0.1", "localhost", 1))
	t.Setenv("AWS_CONFIG_FILE", file)
	t.Setenv("AWS_PROFILE", "edge")
	openStore(t, server.URL(""), Options{})
}

//go:build services

package s3store

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

func TestOpenNamesTheCause(t *testing.T) {
	server := testenv.StartS3(t)
	proxy := testenv.StartFaultProxy(t, server.Endpoint)
	server.Via(proxy).Setenv(t)
	must(t, os.Mkdir(filepath.Join(server.Dir, "future"), 0o755))
	must(t, os.WriteFile(filepath.Join(server.Dir, "future", "format.json"), []byte(`{"version":2}`), 0o644))
	wantError := func(address, want string) {
		t.Helper()
		if _, err := Open(t.Context(), address, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Open(%q) = %v, want %q", address, err, want)
		}
	}
	wantError("s3://missing/p", "create the bucket")
	wantError(server.URL("future"), "format version 2")

	for step, denied := range map[string]func(*http.Request) bool{
		"writing an object":          func(r *http.Request) bool { return r.Method == http.MethodPut },
		"listing objects":            func(r *http.Request) bool { return r.URL.Query().Has("list-type") },
		"listing unfinished uploads": func(r *http.Request) bool { return r.Method == http.MethodGet && r.URL.Query().Has("uploads") },
		"uploading in parts":         func(r *http.Request) bool { return r.Method == http.MethodDelete && r.URL.Query().Has("uploadId") },
		"deleting objects": func(r *http.Request) bool {
			return r.Method == http.MethodDelete && !r.URL.Query().Has("uploadId") || r.URL.Query().Has("delete")
		},
	} {
		proxy.Inject(func(req *http.Request) testenv.Fault {
			if denied(req) {
				return testenv.Deny
			}
			return testenv.Pass
		})
		wantError(server.URL("p"), step+": ")
		wantError(server.URL("p"), "permissions")
	}
	proxy.Inject(nil)
	t.Setenv("AWS_REGION", "eu-west-1")
	wantError(server.URL("p"), "AWS_REGION")
	server.Setenv(t)
	t.Setenv("AWS_SECRET_ACCESS_KEY", "wrong")
	wantError(server.URL("p"), "AWS_SECRET_ACCESS_KEY")
	t.Setenv("AWS_ACCESS_KEY_ID", "")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "")
	wantError(server.URL("p"), "AWS_ACCESS_KEY_ID")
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

func TestEncryptionAndStorageClass(t *testing.T) {
	server := testenv.StartMinIO(t)
	server.Setenv(t)
	options := Options{PartSize: part, KMSKey: testenv.MinIOKey, StorageClass: "REDUCED_REDUNDANCY"}
	s := openStore(t, server.URL("p"), options)
	exercise(t, s)

	b, err := connect(t.Context(), server.Bucket, Options{})
	must(t, err)
	page, _, err := b.List(t.Context(), "p/", "")
	if err != nil || len(page) < 5 {
		t.Fatalf("List = %v, %v", page, err)
	}
	for _, o := range page {
		out, err := b.client.HeadObject(t.Context(), &s3.HeadObjectInput{Bucket: b.name, Key: &o.Name})
		must(t, err)
		if !strings.HasSuffix(aws.ToString(out.SSEKMSKeyId), testenv.MinIOKey) ||
			(out.StorageClass == "REDUCED_REDUNDANCY") != strings.HasPrefix(o.Name, "p/files/") {
			t.Errorf("%s has the key %q and the class %q", o.Name, aws.ToString(out.SSEKMSKeyId), out.StorageClass)
		}
	}
	for want, options := range map[string]Options{"s3.kms_key": {KMSKey: "missing"}, "s3.storage_class": {StorageClass: "MISSING"}} {
		if _, err := Open(t.Context(), server.URL("p"), options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Open = %v, want %q", err, want)
		}
	}
}

//go:build services

package gcsstore

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sluice-gateway/sluice/internal/crc32c"
	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/internal/objectstore"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// useServiceAccount makes the default credentials a key whose tokens come from a
// server of the test's, so that the library looks nowhere else.
func useServiceAccount(t *testing.T, issue http.HandlerFunc) {
	issuer := httptest.NewServer(issue)
	t.Cleanup(issuer.Close)
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, err)
	account, _ := json.Marshal(map[string]string{
		"type": "service_account", "client_email": "sluice@example.com", "token_uri": issuer.URL,
		"private_key": string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})),
	})
	file := filepath.Join(t.TempDir(), "key.json")
	must(t, os.WriteFile(file, account, 0o600))
	t.Setenv("GOOGLE_APPLICATION_CREDENTIALS", file)
}

// Taken for the service itself, the emulator passes every step of the check, with
// tokens and reads through the XML API, up to the condition that it ignores.
func TestAsTheService(t *testing.T) {
	proxy := testenv.StartFaultProxy(t, testenv.StartGCS(t).Endpoint)
	proxy.Inject(func(r *http.Request) testenv.Fault {
		if r.Header.Get("Authorization") != "Bearer granted" || strings.HasPrefix(r.URL.Path, "/download") {
			return testenv.Deny
		}
		return testenv.Pass
	})
	var revoked atomic.Bool
	useServiceAccount(t, func(w http.ResponseWriter, _ *http.Request) {
		if revoked.Load() {
			http.Error(w, `{"error": "invalid_grant"}`, http.StatusBadRequest)
			return
		}
		io.WriteString(w, `{"access_token": "granted", "expires_in": 3600}`)
	})
	for _, want := range []string{"ignores If-None-Match on CompleteMultipartUpload", "GOOGLE_APPLICATION_CREDENTIALS"} {
		if _, err := open(t.Context(), "gs://uploads/p", Options{}, &client{url: proxy.URL}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("open = %v, want %q", err, want)
		}
		revoked.Store(true)
	}
}

func TestMissingBucket(t *testing.T) {
	testenv.StartGCS(t).Setenv(t)
	if _, err := Open(t.Context(), "gs://missing", Options{}); err == nil || !strings.Contains(err.Error(), "create the bucket") {
		t.Errorf("Open = %v", err)
	}
}

// The emulator heeds neither the condition nor the key, so the requests must tell.
func TestComposingManyParts(t *testing.T) {
	proxy := testenv.StartFaultProxy(t, testenv.StartGCS(t).Endpoint)
	for _, class := range []string{"", "NEARLINE"} {
		ctx, name := t.Context(), "file"+class
		b := &bucket{client: emulatorAt(proxy.URL), name: "uploads", kmsKey: "key", class: class}
		must(t, b.connect(ctx))
		proxy.Inject(func(r *http.Request) testenv.Fault {
			if r.Method != http.MethodPost {
				return testenv.Pass
			}
			body, _ := io.ReadAll(r.Body)
			r.Body = io.NopCloser(bytes.NewReader(body))
			query, last := r.URL.Query(), strings.Contains(r.URL.Path, "/o/"+name)
			if query.Get("kmsKeyName")+query.Get("destinationKmsKeyName") != "key" || last != (query.Get("ifGenerationMatch") == "0") ||
				bytes.Contains(body, []byte("NEARLINE")) != (last && class != "") {
				t.Errorf("%s: %s", r.URL, body)
			}
			return testenv.Pass
		})
		u, err := b.StartUpload(ctx, name, objectstore.Headers{Lasting: true})
		must(t, err)
		var want []byte
		for n := range 2*maxSources + 1 {
			data := fmt.Appendf(nil, "%d,", n)
			want = append(want, data...)
			must(t, u.PutPart(ctx, n, objectstore.Body{ReadSeeker: bytes.NewReader(data), Size: int64(len(data)), CRC32C: crc32c.Update(0, data)}))
		}
		must(t, errors.Join(u.Complete(ctx), u.End(ctx)))
		d, err := b.Get(ctx, name, objectstore.Read{})
		must(t, err)
		got, err := io.ReadAll(d.Body)
		if d.Body.Close(); err != nil || !bytes.Equal(got, want) {
			t.Errorf("read %q, %v", got, err)
		}
		must(t, b.Delete(ctx, name, d.Version))
		if left, _, err := b.List(ctx, "", ""); err != nil || len(left) > 0 {
			t.Errorf("left: %v, %v", left, err)
		}
		if _, err := b.Head(ctx, name); !errors.Is(err, storage.ErrNotFound) {
			t.Errorf("Head = %v", err)
		}
	}
}

package app

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

func TestMountedInAnotherServer(t *testing.T) {
	s := newServer(t, t.TempDir(), "")
	mux := http.NewServeMux()
	mux.Handle("/edge/", http.StripPrefix("/edge", s.Gateway))
	host := httptest.NewUnstartedServer(mux)
	host.Config.ReadTimeout, host.Config.WriteTimeout = 300*time.Millisecond, 300*time.Millisecond
	host.Start()
	defer host.Close()
	s.URL, s.Addr, s.Client = host.URL, host.Listener.Addr().String(), host.Client()

	slow := s.dial("PUT", "/edge/upload/a", 2).send("x")
	time.Sleep(2 * host.Config.ReadTimeout)
	s.wantStored(slow.send("y").reply(), "a", "xy")
	url := s.do("POST", "/edge/tus/", nil, tusVersion, "Upload-Length: 1").want(201).Header.Get("Location")
	s.get(s.patch(url, 0, "x").want(204).Header.Get("Content-Location")).want(200)

	// A route without authentication is not served on a public address by accident.
	public := context.WithValue(t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 80})
	w := httptest.NewRecorder()
	if s.ServeHTTP(w, httptest.NewRequestWithContext(public, "PUT", "/upload/a", strings.NewReader("x"))); w.Code != 500 ||
		!strings.Contains(w.Body.String(), "allow_anonymous") {
		t.Errorf("got %d %s", w.Code, w.Body)
	}
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	s.put("/edge/upload/a", "x").refused(503, "shutting_down")
}

func TestHTTP2IsOfferedOnRequest(t *testing.T) {
	dir, trusted := t.TempDir(), x509.NewCertPool()
	writeCertificate(t, dir, 1, trusted)
	secure := "tls: {cert_file: '" + filepath.Join(dir, "cert.pem") + "', key_file: '" + filepath.Join(dir, "key.pem") + "'}\n"
	for _, yaml := range []string{secure, secure + "http2: true", "http2: true"} {
		s := start(t, yaml+"\nlimits: {max_file_size: 4MiB}")
		protocols := new(http.Protocols)
		if protocols.SetUnencryptedHTTP2(true); strings.HasPrefix(yaml, "tls") {
			s.URL = "https://" + s.Addr
			protocols.SetHTTP1(true)
			protocols.SetHTTP2(true)
		}
		s.Client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted}, Protocols: protocols}
		content := strings.Repeat("x", 3<<20)
		r := s.put("/upload/a", content)
		if s.wantStored(r, "a", content); (r.ProtoMajor == 2) != s.current.Load().cfg.HTTP2 {
			t.Errorf("%s was spoken with %q", r.Proto, yaml)
		}
		s.do("PUT", "/upload/a", io.MultiReader(strings.NewReader(content+content))).refused(413, "file_too_large")
		s.wantFiles(1)
	}
}

func TestAStoreWithNothingOptional(t *testing.T) {
	disk := openDisk(t)
	bare := Options{Storage: struct{ storage.Storage }{disk}}
	s := start(t, twoOwners+"routes: [{path: /upload, key: '{name}', chain: [{quota: {owner: 5}}, store]}]", bare)
	url := s.put("/upload/a", "hello", as(annKey)).created().Files[0].URL
	s.put("/upload/b", "x", as(annKey)).refused(413, "quota_exceeded")
	s.do("OPTIONS", "/tus/", nil).want(404)
	s.do("DELETE", url, nil, as(annKey)).want(204)
	s.put("/upload/b", "x", as(annKey)).created()
	s.Stop()
	if _, err := disk.Stat(t.Context(), "b"); err != nil || len(s.filesIn(".")) > 0 {
		t.Errorf("the program's store: %v; the config's holds %q", err, s.filesIn("."))
	}

	cfg, _ := loadYAML(t, "routes: [{path: /upload, tus: /resumable}]")
	if _, err := New(cfg, bare); err == nil || !strings.Contains(err.Error(), "Resumer") {
		t.Errorf("tus on such a store: %v", err)
	}
}

// The layers are those of docs/architecture.md.
func TestImportsPointDownwards(t *testing.T) {
	const internal = "github.com/sluice-gateway/sluice/app/internal/"
	servers := []string{"github.com/gofiber/", "github.com/valyala/fasthttp", internal + "front/fast", internal + "front/std"}
	for layer, barred := range map[string][]string{
		"edge":     append([]string{internal + "wire", internal + "ingest"}, servers...),
		"wire/...": append([]string{internal + "edge", internal + "stores"}, servers...),
		"resume":   append([]string{internal + "wire", internal + "stores"}, servers...),
		"ingest":   append([]string{internal + "wire", internal + "resume", internal + "stores"}, servers...),
	} {
		out, err := exec.Command("go", "list", "-deps", "./internal/"+layer).Output()
		if err != nil {
			t.Fatal(err)
		}
		for _, dep := range strings.Fields(string(out)) {
			if slices.ContainsFunc(barred, func(prefix string) bool { return strings.HasPrefix(dep, prefix) }) {
				t.Errorf("%s depends on %s", layer, dep)
			}
		}
	}
}

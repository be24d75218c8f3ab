package app

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"math/big"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/internal/testenv"
)

func TestShutdownLetsUploadsFinish(t *testing.T) {
	s := start(t, "shutdown_grace: 2s")
	half := strings.Repeat("x", 50_000)
	finishing, stuck := s.dial("PUT", "/upload/a", 2*len(half)).send(half), s.dial("PUT", "/upload/b", 2*len(half)).send(half)
	eventually(t, "two uploads", func() bool { return s.uploads.Load() == 2 })
	s.get("/readyz").want(200)
	go s.Stop()
	eventually(t, "the listener to close", func() bool { return strings.Contains(s.Log.String(), "shutting down") })
	finishing.send(half).reply().created()
	s.Stop()
	if _, err := stuck.r.ReadByte(); err == nil {
		t.Error("the stuck upload was answered")
	}
	s.wantFiles(1)
}

func TestStartUpChecks(t *testing.T) {
	s := start(t, "")
	for storage, want := range map[string]string{s.Dir: "in use", filepath.Join(os.DevNull, "data"): "cannot be used"} {
		cfg := config.Default()
		cfg.Storage = storage
		if _, err := New(cfg, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", storage, err)
		}
	}

	cfg := config.Default()
	cfg.Storage = t.TempDir()
	g, err := New(cfg, Options{})
	if err != nil {
		t.Fatal(err)
	}
	if err := g.Serve(context.Background(), publicListener{}); err == nil || !strings.Contains(err.Error(), "allow-anonymous") {
		t.Errorf("an anonymous gateway on a public address gave %v", err)
	}
}

// publicListener claims to listen on every interface, and does nothing.
type publicListener struct{ net.Listener }

func (publicListener) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero, Port: 8080} }
func (publicListener) Close() error   { return nil }

// writeCertificate writes cert.pem and key.pem for 127.0.0.1, and trusts them.
func writeCertificate(t *testing.T, dir string, serial int64, trusted *x509.CertPool) {
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	template := &x509.Certificate{SerialNumber: big.NewInt(serial), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	cert, _ := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, _ := x509.MarshalPKCS8PrivateKey(key)
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})
	trusted.AppendCertsFromPEM(certPEM)
	for name, text := range map[string][]byte{"cert.pem": certPEM, "key.pem": pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})} {
		if err := os.WriteFile(filepath.Join(dir, name), text, 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func TestTLSFollowsTheCertificateFiles(t *testing.T) {
	dir, trusted := t.TempDir(), x509.NewCertPool()
	writeCertificate(t, dir, 1, trusted)
	s := start(t, "tls: {cert_file: '"+filepath.Join(dir, "cert.pem")+"', key_file: '"+filepath.Join(dir, "key.pem")+"'}")
	s.URL = "https://" + s.Addr
	s.Client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted}, DisableKeepAlives: true}
	serial := func() int64 { return s.get("/healthz").want(200).TLS.PeerCertificates[0].SerialNumber.Int64() }
	content := strings.Repeat("x", 1<<20)
	if s.get(s.put("/upload/a", content).created().Files[0].URL).Text != content {
		t.Error("the file came back changed")
	}
	if plain, err := http.Get("http://" + s.Addr); err == nil {
		if plain.Body.Close(); !onNetHTTP || plain.StatusCode != 400 { // net/http says what is wrong
			t.Error("plain HTTP was answered")
		}
	}
	eventually(t, "the cause in the log", func() bool { return strings.Contains(s.Log.String(), "TLS handshake") })

	if err := os.WriteFile(filepath.Join(dir, "key.pem"), []byte("half written"), 0o600); err != nil {
		t.Fatal(err)
	}
	eventually(t, "a warning", func() bool { return serial() == 1 && strings.Contains(s.Log.String(), "keeping the old one") })
	writeCertificate(t, dir, 2, trusted)
	eventually(t, "the new certificate", func() bool { return serial() == 2 })
}

func TestCORS(t *testing.T) {
	s := start(t, twoOwners+"cors: {origins: [https://app.example], credentials: true}")
	preflight := func(origin string) http.Header {
		return s.do("OPTIONS", "/upload/a", nil, "Origin: "+origin, "Access-Control-Request-Method: PUT", "Access-Control-Request-Headers: authorization").want(204).Header
	}
	if h := preflight("https://app.example"); h.Get("Access-Control-Allow-Headers") != "authorization" ||
		h.Get("Access-Control-Allow-Credentials") != "true" || !strings.Contains(h.Get("Access-Control-Allow-Methods"), "PUT") {
		t.Errorf("got %v", h)
	}
	if h := preflight("https://other.example"); h.Get("Access-Control-Allow-Origin") != "" || h.Get("Vary") != "Origin" {
		t.Errorf("another origin got %v", h)
	}
	if h := s.put("/upload/a", "x", "Origin: https://app.example").want(401).Header; h.Get("Access-Control-Allow-Origin") != "https://app.example" {
		t.Errorf("a refusal has %v", h)
	}
}

func TestProxiesAndTheLog(t *testing.T) {
	headers := []string{"X-Forwarded-For: 192.0.2.1, 198.51.100.7", "X-Forwarded-For: 203.0.113.9", "X-Forwarded-Prefix: /edge/", "X-Request-Id: abc-1"}
	for _, tt := range []struct{ yaml, client, base string }{
		{"", "127.0.0.1", ""},
		{"trusted_proxies: [203.0.113.0/24]", "127.0.0.1", ""},
		{"trusted_proxies: [127.0.0.1, 203.0.113.0/24]", "198.51.100.7", "/edge"},
		{"trusted_proxies: [127.0.0.1]\npublic_url: https://up.example/x/", "203.0.113.9", "https://up.example/x"},
	} {
		s := start(t, tt.yaml)
		f := s.put("/upload/a%0Ab", "hello", headers...).created().Files[0]
		lines := strings.Split(strings.TrimSpace(s.Log.String()), "\n")
		var line struct {
			ID, Method, Path, Client string
			Status, Files, Bytes     int
		}
		if err := json.Unmarshal([]byte(lines[len(lines)-1]), &line); err != nil || len(lines) != 2 {
			t.Fatalf("the log is %q: %v", lines, err)
		}
		if f.URL != tt.base+"/files/"+f.ID || line.Client != tt.client || line.ID != "abc-1" || line.Method != "PUT" ||
			line.Path != "/upload/a%0Ab" || line.Status != 201 || line.Files != 1 || line.Bytes != 5 {
			t.Errorf("%q: the URL is %s and the line %+v", tt.yaml, f.URL, line)
		}
	}
	if id := start(t, "").get("/healthz", "X-Request-Id: <a b>").Header.Get("X-Request-Id"); len(id) != 16 {
		t.Errorf("the request id is %q", id)
	}
}

func TestAdminListener(t *testing.T) {
	addr := testenv.FreeAddr(t)
	s := start(t, "admin_listen: "+addr)
	s.put("/upload/a", "hello").created()
	s.get("/metrics").want(404)
	s.URL = "http://" + addr
	metrics := s.get("/metrics").want(200).Text
	for _, want := range []string{
		`sluice_requests_total{method="PUT",route="/upload",status="201"} 1`, `sluice_requests_total{method="GET",route="none",status="404"} 1`,
		`sluice_file_bytes_total{route="/upload"} 5`, "sluice_uploads_running 0",
	} {
		if !strings.Contains(metrics, want) {
			t.Errorf("the metrics lack %s", want)
		}
	}
	for _, profile := range []string{"heap", "profile?seconds=0.01"} {
		if !strings.HasPrefix(s.get("/debug/pprof/"+profile).want(200).Text, "\x1f\x8b") {
			t.Errorf("%s is no profile", profile)
		}
	}
}

func TestPageCanBeSwitchedOff(t *testing.T) {
	start(t, "").get("/").want(200)
	start(t, "page: false").get("/").want(404)
}

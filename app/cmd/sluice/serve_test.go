package main

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/internal/testenv"
)

// serve starts the gateway, whose address later commands find in SLUICE_LISTEN.
func (s *shell) serve(flags string) (*testenv.Process, string) {
	addr := testenv.FreeAddr(s.t)
	s.env = append(s.env, "SLUICE_LISTEN="+addr)
	process := testenv.Start(s.t, s.command("serve "+flags))
	process.WaitListening(s.t, addr)
	return process, addr
}

func send(t *testing.T, method, url, body string, status int) string {
	t.Helper()
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	answer, _ := io.ReadAll(resp.Body)
	if resp.StatusCode != status {
		t.Fatalf("%s %s: %s, want %d\n%s", method, req.URL.Path, resp.Status, status, answer)
	}
	return string(answer)
}

func TestSignedURLsWorkOnTheGateway(t *testing.T) {
	s := newShell(t, "SLUICE_AUTH_URL_SECRET="+urlSecret)
	process, addr := s.serve("--fsync=false --log-level debug")
	signed := s.run("token --owner alice --max-size 5", 0, "http://"+addr+"/upload?token=")
	put := strings.Replace(signed, "?", "/a.txt?", 1)
	send(t, "PUT", "http://"+addr+"/upload/a.txt", "hello", 401)
	send(t, "PUT", put, "hello!", 413)

	var answer struct{ Files []struct{ URL string } }
	if err := json.Unmarshal([]byte(send(t, "PUT", put, "hello", 201)), &answer); err != nil {
		t.Fatal(err)
	}
	file := answer.Files[0].URL
	_, uploadToken, _ := strings.Cut(signed, "?token=")
	send(t, "GET", "http://"+addr+file+"?token="+uploadToken, "", 403)
	link := s.run("token --download "+file, 0)
	send(t, "DELETE", link, "", 403)
	if got := send(t, "GET", link, "", 200); got != "hello" {
		t.Errorf("downloaded %q", got)
	}

	process.Stop()
	if log := process.Output(); strings.Contains(log, uploadToken) || strings.Contains(log, urlSecret) {
		t.Errorf("the log holds a secret:\n%s", log)
	}
}

func TestTokenSaysWhatIsMissing(t *testing.T) {
	const file = "/files/0f8fad5bd9cb469fa16570867728950e"
	s := newShell(t)
	s.write("s.yaml", `
listen: :80
public_url: https://files.example.com/edge/
routes:
  - {path: /open}
  - {path: /a, auth: {url_secret: a`+urlSecret+`}}
  - {path: /b, auth: {url_secret: b`+urlSecret+`}}`)
	s.run("token -c s.yaml --owner x", 0, "https://files.example.com/edge/a?token=ey")
	s.run("token -c s.yaml --route b --download https://cdn.example.com/edge"+file, 0, "https://cdn.example.com/edge"+file+"?token=ey")
	s.write("proxied.yaml", "auth: {url_secret: "+urlSecret+"}")
	for flags, want := range map[string]string{"": "/edge", " --public-url https://example.com/edge": "https://example.com/edge"} {
		if got := s.run("token -c proxied.yaml --download /edge"+file+flags, 0); !strings.HasPrefix(got, want+file+"?token=ey") {
			t.Errorf("with %q, a url behind a proxy became %s", flags, got)
		}
	}
	if token := s.run("token -c s.yaml --owner x --bare", 0); !strings.HasPrefix(token, "ey") {
		t.Errorf("--bare gives %s", token)
	}
	for line, cause := range map[string]string{
		"":                                     "give either --owner",
		"--owner x --route /open":              "auth.url_secret",
		"--owner x --route /c":                 "the routes are /open, /a, /b",
		"--owner x --ttl 8d":                   "from 1s to 7d",
		"--owner x --max-size 0":               "above zero",
		"--owner x --key-prefix ../y":          "key_prefix must",
		"--download " + file:                   "--route",
		"--route /a --download /files/a.txt":   "a file's url",
		"--route /a --types a/b --download /x": "not a download",
	} {
		s.run("token -c s.yaml "+line, exitFailure, cause)
	}
}

func TestHealth(t *testing.T) {
	s := newShell(t)
	process, _ := s.serve("")
	s.run("health", 0, "ok")
	s.run("serve --storage other", exitFailure, "address")
	process.Kill()
	s.run("health", exitFailure, "does not answer")

	other := httptest.NewServer(http.NotFoundHandler())
	defer other.Close()
	s.run("health --listen "+other.Listener.Addr().String(), exitFailure, "404")
}

func TestHealthOverTLS(t *testing.T) {
	source := httptest.NewTLSServer(nil) // only for its certificate
	source.Close()
	certificate := source.TLS.Certificates[0]
	key, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	s := newShell(t, "SLUICE_TLS_CERT_FILE=cert.pem", "SLUICE_TLS_KEY_FILE=key.pem")
	s.write("cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Certificate[0]})))
	s.write("key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	_, addr := s.serve("")
	_, port, _ := net.SplitHostPort(addr)
	s.run("health", 0, "ok")
	s.run("health --listen :"+port, 0, "ok")
}

func TestLocalURL(t *testing.T) {
	for listen, want := range map[string]string{
		":80": "127.0.0.1:80", "0.0.0.0:80": "127.0.0.1:80", "[::]:80": "127.0.0.1:80", "[::1]:80": "[::1]:80", "localhost:80": "localhost:80",
	} {
		if got := localURL(config.Config{Listen: listen}); got != "http://"+want {
			t.Errorf("%s gives %s", listen, got)
		}
	}
}

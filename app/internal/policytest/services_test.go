//go:build services

package policytest

import (
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

func TestClamdOnEveryWayIn(t *testing.T) {
	t.Parallel()
	route := fmt.Sprintf("chain: [clamav: {address: %q}, store]", testenv.Clamd(t).Address)
	policy{route: route, check: func(c *cell) {
		// The signature is all of the file, so each piece alone is clean.
		c.refuses(file{name: "a.txt", contentType: "text/plain", data: []byte(testenv.ClamdVirus)}, "422 virus_found")
		c.stores(small)
	}}.run(t)
}

const nginxConfig = `
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
    server {
        listen %s ssl;
        ssl_certificate cert.pem;
        ssl_certificate_key key.pem;
        location / {
            proxy_pass %s;
            proxy_http_version 1.1;
            proxy_set_header X-Forwarded-Host $http_host;
            proxy_set_header X-Forwarded-Proto $scheme;
        }
    }
}`

// Django insists on HTTPS and checks CSRF, while nginx ends TLS and replaces Host.
func TestDjangoBehindNginx(t *testing.T) {
	t.Parallel()
	django := testenv.FreeAddr(t)
	_, port, _ := net.SplitHostPort(django)
	// The system's Python is the one that has the system's Django.
	testenv.Start(t, exec.Command("/usr/bin/python3", "testdata/django_site.py", port)).WaitListening(t, django)

	onEveryFront(t, func(t *testing.T, f front) {
		g := start(t, f, `
trusted_proxies: 127.0.0.1
auth: {ask: {url: "http://${DJANGO}/ask", timeout: 1m}}
x-forward: &forward {url: "http://${DJANGO}/uploads", secret: "${SECRET}", redirect_means: success}
routes:
  - {path: /plain, tus: /plain-tus, pieces: join, forward: *forward}
  - {path: /keep, tus: /keep-tus, pieces: join, forward: {<<: *forward, keep_host: true}}
`, "DJANGO="+django)
		dir, addr := t.TempDir(), testenv.FreeAddr(t)
		outside := *g.http
		outside.Transport = certify(t, dir)
		config := write(t, dir, "nginx.conf", fmt.Appendf(nil, nginxConfig, addr, g.url))
		testenv.Start(t, exec.Command(testenv.Program(t, "nginx"), "-e", "stderr", "-p", dir, "-c", config)).WaitListening(t, addr)
		edge := &gateway{url: "https://" + addr, http: &outside}

		token := strings.Repeat("t", 32)
		for _, w := range ways {
			t.Run(w.name, func(t *testing.T) {
				visitor := func(route, session string) *cell {
					cookie := "csrftoken=" + token + "; session=" + session
					return &cell{t, w, edge.client(route, "").with("Authorization", "", "Cookie", cookie, "X-CSRFToken", token).
						with("Origin", edge.url, "Referer", edge.url+"/form")}
				}
				c := visitor("/keep", "good")
				c.want(visitor("/keep", "bad").try(small).answer, "401 unauthenticated")
				if r := visitor("/plain", "good").try(small); r.status != 403 || !strings.Contains(string(r.body), "CSRF") {
					t.Errorf("without keep_host: %v", r.answer)
				}
				if r := c.try(small); w.can&fixesAnswer != 0 {
					c.want(r.answer, accepted)
					c.want(c.do("GET", r.file), "200")
				} else if to := r.header.Get("Location"); r.status != 302 || to != edge.url+"/users/42" {
					t.Errorf("got %v, to %s", r.answer, to)
				}
			})
		}
	})
}

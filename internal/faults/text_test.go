package faults

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

// unruly texts would each mean something to a terminal, a header, a log or a path.
var unruly = []string{
	"a\r\nInjected: 1\r\n\r\nb", "a\nInjected: 1", "a\rInjected: 1", "\x1b[2J\x1b]0;title\a", "\u009b31m\u0085\x7f", "\x9b31m\xff",
	"\u202egpj.exe\u2028", `a","Injected":"1`, `a"; Injected="1`, "%s%d%n%0d%0aInjected: 1", "a\x00b", "../../../escaped", `..\..\escaped`,
	"..", "<script>alert(1)</script>", "a&Injected=1",
}

func isUnruly(r rune) bool {
	return unicode.IsControl(r) || unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

func escape(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }

func encode(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

func unrulyForm(text string) string {
	line := strings.NewReplacer("\r", "", "\n", "", `"`, "", `\`, "").Replace(text)
	return "--b0und4ry\r\nContent-Disposition: form-data; name=note\r\n\r\n" + text + "\r\n" +
		"--b0und4ry\r\nContent-Disposition: form-data; name=\"f" + line + "\"; filename*=UTF-8''" + escape(text) +
		"\r\nContent-Type: text/" + line + "\r\n\r\ncontent\r\n" + formEnd
}

// exchange sends a request as it is, and checks that no text has become a header.
func (n *node) exchange(request string) *reply {
	n.t.Helper()
	r := n.dial().send(request).reply()
	for name, values := range r.Header {
		if strings.Contains(name, "Injected") || strings.ContainsFunc(strings.Join(values, ""), unicode.IsControl) {
			n.t.Errorf("%q was answered with the header %q: %q", request, name, values)
		}
	}
	if _, params, _ := mime.ParseMediaType(r.Header.Get("Content-Disposition")); params["injected"] != "" {
		n.t.Errorf("Content-Disposition is %q", r.Header.Get("Content-Disposition"))
	}
	return r
}

func whole(request, body string, headers ...string) string {
	return head(request, len(body), headers...) + body
}

func TestUsersTextStaysText(t *testing.T) {
	for _, format := range []string{"json", "text"} {
		t.Run(format, func(t *testing.T) {
			n := newNode(t, owners+"fsync: false\ncors: {origins: ['*']}\nlog: {level: debug, format: "+format+"}\n"+
				`routes: [{path: /upload, key: "{field:note}/{name}", chain: [log, digest, store]}, {path: /raw, key: "{name}"}]`).start()
			for _, text := range unruly {
				n.sendEverywhere(text)
			}
			n.Stop()

			if outside, _ := filepath.Glob(filepath.Join(n.dir, "..", "escaped*")); len(outside) > 0 {
				t.Errorf("written outside the store: %q", outside)
			}
			lines := strings.Split(strings.TrimSuffix(n.Output(), "\n"), "\n")
			if len(lines) < 10*len(unruly) {
				t.Errorf("the log has only %d lines", len(lines))
			}
			for _, line := range lines {
				var fields map[string]any
				if !utf8.ValidString(line) || strings.ContainsFunc(line, isUnruly) || strings.HasPrefix(line, "Injected") ||
					format == "json" && (json.Unmarshal([]byte(line), &fields) != nil || fields["Injected"] != nil || strings.Count(line, `"id":`) > 1) {
					t.Errorf("the log has the line %q", line)
				}
			}
		})
	}
}

// sendEverywhere puts text in each place that a client controls.
func (n *node) sendEverywhere(text string) {
	metadata := "Upload-Metadata: filename " + encode(text) + ",filetype " + encode("text/"+text) + ",note " + encode(text)
	tus := n.exchange(whole("POST /tus/", "content", as("ann"), tusOn, tusType, "Upload-Length: 7", metadata)).want(201)
	n.exchange(whole("GET "+tus.Header.Get("Location"), "", as("ann"))).want(200, "content")

	for _, file := range slices.Concat(
		n.exchange(whole("POST /upload", unrulyForm(text), as("ann"), formType)).files(),
		n.exchange(whole("PUT /raw/a"+escape(text), "content", as("ann"))).files(),
	) {
		if !filepath.IsLocal(file.Key) || strings.ContainsFunc(file.Key, unicode.IsControl) || strings.Count(file.Key, "/") > 1 ||
			!slices.Contains(n.filesIn("files"), file.Key) {
			n.t.Errorf("%q gave the key %q", text, file.Key)
		}
		if strings.ContainsFunc(file.Name+file.ContentType, isUnruly) {
			n.t.Errorf("%q gave the name %q and the type %q", text, file.Name, file.ContentType)
		}
		n.exchange(whole("GET "+file.URL, "", as("ann"))).want(200, "content")
	}

	// In a request's own head, a line break would just begin the client's next header.
	raw := strings.NewReplacer("\n", "").Replace(text)
	for _, request := range []string{
		whole("GET /"+raw, ""), whole(raw+" /", ""), "GET / " + raw + "\r\n\r\n", whole("GET /", "", raw+": 1"),
		whole("GET /files/"+escape(text), ""), whole("GET /progress/"+escape(text), "", as("ann")),
		whole("GET /healthz", "", "X-Request-Id: "+raw, "Origin: "+raw),
		whole("OPTIONS /upload", "", "Origin: https://a.example", "Access-Control-Request-Method: PUT", "Access-Control-Request-Headers: "+raw),
		whole("POST /upload", "a", as("ann"), "Content-Type: multipart/form-data; boundary="+raw),
		whole("POST /upload", "--b0und4ry\r\n"+raw+"\r\n\r\n\r\n"+formEnd, as("ann"), formType),
		whole("POST /tus/?token="+escape(text), "", as("ann"), tusOn, "Upload-Length: 1", "Upload-Metadata: "+raw),
		whole("POST /tus/", "", as("ann"), tusOn, "Upload-Length: "+raw),
		head("PUT /raw/a", -1, as("ann")) + chunk("a") + "0\r\n" + raw + "\r\n\r\n",
		"POST /upload HTTP/1.1\r\nHost: " + raw + "\r\nTransfer-Encoding: " + raw + "\r\n\r\n",
	} {
		if r := n.exchange(request); r.StatusCode >= 500 {
			n.t.Errorf("%q: got %v", request, r)
		}
	}
}

func TestForwardedTextStaysText(t *testing.T) {
	forwarded := make(chan *http.Request, 1)
	backend := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_ = r.ParseForm()
		forwarded <- r
	}))
	defer backend.Close()
	n := newNode(t, "fsync: false\nroutes: [{path: /upload, forward: {url: '"+backend.URL+"/in', secret: "+signingSecret+"}}]").start()
	for _, text := range unruly {
		n.exchange(whole("POST /upload?q="+escape(text), unrulyForm(text), formType)).want(200)
		r := <-forwarded
		var manifest struct{ Files []storedFile }
		if err := json.Unmarshal([]byte(r.PostForm.Get("sluice_manifest")), &manifest); err != nil || len(manifest.Files) != 1 {
			t.Errorf("%q: the manifest is %q", text, r.PostForm.Get("sluice_manifest"))
		}
		if len(r.Form) != 3 || r.URL.Path != "/in" || r.Form.Get("q") != text || r.Header.Get("Injected") != "" ||
			utf8.ValidString(text) && r.Form.Get("note") != text {
			t.Errorf("%q arrived as %v with %q and %q", text, r.URL, r.Header, r.Form)
		}
	}
}

// hush is in every secret of these tests.
const (
	hush          = "hu5h"
	signingSecret = hush + "-signing-0123456789-0123456789-" + hush
)

func (n *node) wantNoSecret(more ...string) {
	n.t.Helper()
	for line := range strings.Lines(n.Output()) {
		if !json.Valid([]byte(line)) {
			n.t.Errorf("a line of the log is not JSON: %s", line)
		}
		for _, secret := range append(more, hush, "-key-0123456789") {
			if strings.Contains(line, secret) {
				n.t.Errorf("%q is in the log: %s", secret, line)
			}
		}
	}
}

func TestNoSecretReachesTheLog(t *testing.T) {
	// One peer of the gateway's that drops every request, and speaks no Redis.
	broken := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		panic(http.ErrAbortHandler)
	}))
	defer broken.Close()
	addr := broken.Listener.Addr().String()
	target := fmt.Sprintf("http://user:%s@%s/in?key=%[1]s", hush, addr)
	n := newNode(t, fmt.Sprintf(`
log: {level: debug}
fsync: false
redis: "redis://user:%[1]s@%[2]s"
auth: {api_keys: [{key: ann-key-0123456789, owner: ann}], url_secret: %[4]s, jwt: {secret: %[4]s-2}}
routes:
  - {path: /upload, tus: "off"}
  - {path: /redis, tus: /tus/, limits: {rate: 1000/s}}
  - {path: /forward, forward: {url: "%[3]s", secret: %[4]s}}
  - {path: /webhook, webhook: {url: "%[3]s", secret: %[4]s}}
  - {path: /ask, auth: {ask: {url: "%[3]s"}}}
  - {path: /jwks, auth: {jwt: {jwks_url: "%[3]s"}}}
`, hush, addr, target, signingSecret)).start()

	segment := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	token := segment(`{"alg":"RS256","kid":"1"}`) + "." + segment(`{"sub":"ann"}`) + "." + hush
	n.do("PUT", "/redis/a", "a", as("ann")).want(503)
	n.do("PUT", "/forward/a?token="+hush, "a", "Cookie: a="+hush).want(401)
	n.do("PUT", "/forward/a?key="+hush, "a", as("ann"), "Cookie: a="+hush).want(502)
	n.do("PUT", "/webhook/a", "a", as("ann")).want(201)
	for _, path := range []string{"/upload", "/ask", "/jwks"} {
		if r := n.do("PUT", path+"/a", "a", "Authorization: Bearer "+token); r.StatusCode < 400 {
			t.Errorf("%s: got %v", path, r)
		}
	}
	bearer := "Authorization: Bearer " + hush
	for _, request := range []string{
		"GET /?token=" + hush + "\r\n\r\n", "GET /?token=" + hush + " HTTP/9\r\n\r\n", "GET /a b?token=" + hush + " HTTP/1.1\r\n\r\n",
		whole("GET /\x01?token="+hush, ""), whole("G\x01T /?token="+hush, ""), whole("GET /a#"+hush, ""), whole("GET ?token="+hush, ""),
		whole("GET http://user:"+hush+"@localhost/", ""), whole("GET http://user:"+hush+"@[bad/?token="+hush, ""),
		whole("GET /", "", bearer+"\x00"), whole("GET /", "", "Authorization : Bearer "+hush), whole("GET /", "", "Authorization Bearer "+hush),
		whole("GET /", "", "Cookie: a=b", " "+hush+"\x01"), whole("GET /", "", bearer, "Content-Length: x"),
		whole("GET /", "", bearer, "A: "+strings.Repeat("a", 17<<10), bearer), "GET /?token=" + hush + " HTTP/1.1\r\n" + bearer + "\r\n\r\n",
		head("PUT /upload/a", -1, as("ann")) + chunk("a") + "0\r\n" + bearer + "\r\n\r\n",
		head("PUT /upload/a", -1, as("ann")) + chunk("a") + "0\r\nAuthorization Bearer " + hush + "\r\n\r\n",
		whole("POST /upload", "--b0und4ry\r\nContent-Disposition: form-data; name=password\r\n"+hush+"\r\n\r\n"+formEnd, as("ann"), formType),
		"GET /?token=" + hush + " HTTP/1.1\r\n" + bearer,
	} {
		w := n.dial().send(request)
		_ = w.Conn.(interface{ CloseWrite() error }).CloseWrite()
		_, _ = io.Copy(io.Discard, w) // a reset will do
	}
	n.await(func() string {
		if !strings.Contains(n.Output(), "a webhook was not delivered") {
			return "the log does not tell of the webhook"
		}
		return ""
	})
	n.Stop()
	n.wantNoSecret()
}

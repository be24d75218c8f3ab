package auth

import (
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/sluice-gateway/sluice/config"
)

func application(t *testing.T, handler http.HandlerFunc) *config.Ask {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return &config.Ask{URL: server.URL + "/auth?key=0123456789abcdef"}
}

// answering returns an Authenticator whose application always gives one answer.
func answering(t *testing.T, status int, body string, headers ...string) *Authenticator {
	return newAuthenticator(t, config.Auth{Ask: application(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/auth" {
			t.Errorf("a redirect to %s was followed", r.URL)
		}
		for _, line := range headers {
			name, value, _ := strings.Cut(line, ": ")
			w.Header().Add(name, value)
		}
		w.WriteHeader(status)
		io.WriteString(w, body)
	})})
}

func TestQuestionHasTheClientsHeadersAndOnlyTheGatewaysWord(t *testing.T) {
	seen := make(chan http.Header, 1)
	a := newAuthenticator(t, config.Auth{Ask: application(t, func(w http.ResponseWriter, r *http.Request) {
		seen <- r.Header
		w.Header().Set("Sluice-Owner", "alice")
	})})
	req := request(t, "Cookie: sid=1; theme=dark", "Authorization: Basic YTpi", "User-Agent: test", "X-Tag: a", "X-Tag: b",
		"Content-Length: 12", "Content-Type: text/plain", "Content-Digest: x", "Expect: 100-continue", "Range: bytes=0-1", "If-None-Match: x",
		"Connection: keep-alive, X-Hop", "X-Hop: 1", "Proxy-Authorization: x", "Accept-Encoding: br",
		"Sluice-Action: download", "Sluice_Route: /other", "sluice-owner: root", "X-Forwarded-For: 127.0.0.1", "X-Forwarded-Proto: ftp", "X-Real-IP: 127.0.0.1")
	req.Action, req.FileID = Delete, fileID
	granted(t, a, req, Grant{Owner: "alice"})
	want := http.Header{
		"Cookie": {"sid=1; theme=dark"}, "Authorization": {"Basic YTpi"}, "User-Agent": {"test"}, "X-Tag": {"a", "b"}, "Accept-Encoding": {"gzip"},
		"X-Forwarded-Method": {"POST"}, "X-Forwarded-Uri": {"/upload?a=b"}, "X-Forwarded-Host": {"files.example"}, "X-Forwarded-For": {"192.0.2.7"},
		"X-Forwarded-Proto": {"https"}, "Sluice-Action": {"delete"}, "Sluice-Route": {"/upload"}, "Sluice-File-Id": {fileID}, "Sluice-Content-Length": {"12"},
	}
	if got := <-seen; !reflect.DeepEqual(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func TestAnswersThatGrant(t *testing.T) {
	want := Grant{Owner: "42", MaxSize: 5e6, Types: []string{"image/*", "text/csv", "a/b"}, KeyPrefix: "users/42"}
	for _, a := range []*Authenticator{
		answering(t, 204, "", "Sluice-Owner: 42", "Sluice-Max-Size: 5MB", "Sluice-Types: image/*, text/csv", "Sluice-Types: a/b", "Sluice-Key-Prefix: users/42"),
		answering(t, 200, `{"owner":"42","max_size":5e6,"types":["image/*","text/csv","a/b"],"key_prefix":"users/42","more":1}`+"\n"),
		answering(t, 200, `{"owner":"42","max_size":5000000,"types":"image/*,text/csv,a/b"}`, "Sluice-Owner: 42", "Sluice-Key-Prefix: users/42"),
	} {
		granted(t, a, request(t), want)
	}
	granted(t, answering(t, 200, `{"owner":42}`), request(t), Grant{Owner: "42"})
	granted(t, answering(t, 200, "OK", "Sluice-Owner: 42"), request(t), Grant{Owner: "42"})
}

func TestAnswersThatRefuse(t *testing.T) {
	const owner = "Sluice-Owner: alice"
	for _, c := range []struct {
		a      *Authenticator
		status int
		cause  string
	}{
		{answering(t, 401, "0123456789abcdef", owner), 401, "unauthenticated"},
		{answering(t, 403, "", owner), 403, "forbidden"},
		{answering(t, 302, "", owner, "Location: /login"), 503, "status 302"},
		{answering(t, 404, "", owner), 503, "status 404"},
		{answering(t, 500, "", owner), 503, "status 500"},
		{answering(t, 200, "<html>Log in</html>"), 503, "owner must"},
		{answering(t, 200, `{"owner":4.2}`), 503, "owner must"},
		{answering(t, 200, "", "Sluice-Owner: caf\xe9"), 503, "owner must"},
		{answering(t, 200, "", owner, "Sluice-Owner: bob"), 503, "owner is given twice"},
		{answering(t, 200, `{"max_size":1}`, owner, "Sluice-Max-Size: 2"), 503, "max_size is given twice"},
		{answering(t, 200, "", owner, "Sluice-Max-Size: "), 503, "max_size must"},
		{answering(t, 200, "", owner, "Sluice-Key-Prefix: ../a"), 503, "key_prefix must"},
		{answering(t, 200, `{"max_size":1`, owner), 503, "not valid JSON"},
		{answering(t, 200, `{}{"max_size":1}`, owner), 503, "not valid JSON"},
		{answering(t, 200, "{", owner, "Content-Length: 50"), 503, "unexpected EOF"},
		{answering(t, 200, strings.Repeat(" ", maxAnswerSize+1), owner), 503, "64 KiB"},
	} {
		refused(t, c.a, request(t), c.status, c.cause)
	}
}

func TestSilentOrBrokenApplicationFailsClosed(t *testing.T) {
	silent := application(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	silent.Timeout = config.Duration(20 * time.Millisecond)
	refused(t, newAuthenticator(t, config.Auth{Ask: silent}), request(t), 503, "deadline exceeded")

	broken := application(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	refused(t, newAuthenticator(t, config.Auth{Ask: broken}), request(t), 503, "auth_unavailable")
}

func TestApplicationIsAskedOnlyAboutCredentialsThatAreNotOurs(t *testing.T) {
	var questions atomic.Int32
	a := newAuthenticator(t, config.Auth{
		APIKeys: keys, JWT: &config.JWT{Secret: jwtSecret}, URLSecret: urlSecret,
		Ask: application(t, func(w http.ResponseWriter, _ *http.Request) {
			questions.Add(1)
			w.Header().Set("Sluice-Owner", "visitor")
		}),
	})
	granted(t, a, bearer(t, bobKey), Grant{Owner: "bob"})
	granted(t, a, hmacRequest(t, nil), Grant{Owner: "alice"})
	refused(t, a, hmacRequest(t, jwt.MapClaims{"max_size": "x"}), 401, "max_size must")
	refused(t, a, hmacRequest(t, jwt.MapClaims{"exp": 1}), 401, "token_expired")
	refused(t, a, withToken(t, "x", Upload, "/upload", ""), 401, "malformed")
	if n := questions.Load(); n != 0 {
		t.Errorf("the application was asked %d times", n)
	}
	for _, req := range []Request{request(t), bearer(t, "its own"), bearer(t, mint(t, "HS256", []byte("its own"), "", nil))} {
		granted(t, a, req, Grant{Owner: "visitor"})
	}
}

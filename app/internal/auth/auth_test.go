package auth

import (
	"bufio"
	"maps"
	"net/http"
	"net/textproto"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload"
)

const (
	aliceKey  = "alice-0123456789abcdef"
	bobKey    = "bob-0123456789abcdef"
	jwtSecret = "jwt-0123456789abcdef0123456789abcdef"
	urlSecret = "url-0123456789abcdef0123456789abcdef"
	fileID    = "0f8fad5bd9cb469fa16570867728950e"
)

var keys = []config.APIKey{{Key: aliceKey, Owner: "alice"}, {Key: bobKey, Owner: "bob"}}

func newAuthenticator(t testing.TB, cfg config.Auth) *Authenticator {
	t.Helper()
	a, err := New(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	return a
}

type headers http.Header

func (h headers) Header(name string) string { return http.Header(h).Get(name) }
func (h headers) Headers() http.Header      { return http.Header(h) }

// request is an upload to /upload with these header lines.
func request(t testing.TB, lines ...string) Request {
	t.Helper()
	header, err := textproto.NewReader(bufio.NewReader(strings.NewReader(strings.Join(lines, "\r\n") + "\r\n\r\n"))).ReadMIMEHeader()
	if err != nil {
		t.Fatal(err)
	}
	return Request{
		Client: headers(header), Action: Upload, Route: "/upload", Method: "POST", URI: "/upload?a=b",
		ClientIP: "192.0.2.7", Proto: "https", Host: "files.example",
	}
}

func bearer(t testing.TB, token string) Request { return request(t, "Authorization: Bearer "+token) }

// absent removes a claim from those that mint starts with.
type absent struct{}

// mint signs a token of alice's that lasts a minute, with claims on top.
func mint(t testing.TB, method string, key any, kid string, claims jwt.MapClaims) string {
	t.Helper()
	all := jwt.MapClaims{"sub": "alice", "exp": time.Now().Add(time.Minute).Unix()}
	maps.Copy(all, claims)
	maps.DeleteFunc(all, func(_ string, value any) bool { _, ok := value.(absent); return ok })
	token := jwt.NewWithClaims(jwt.GetSigningMethod(method), all)
	if kid != "" {
		token.Header["kid"] = kid
	}
	signed, err := token.SignedString(key)
	if err != nil {
		t.Fatal(err)
	}
	return signed
}

func granted(t *testing.T, a *Authenticator, req Request, want Grant) {
	t.Helper()
	if got, err := a.Authenticate(t.Context(), req); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

// refused also holds that the error has none of the request's credentials.
func refused(t *testing.T, a *Authenticator, req Request, status int, cause string) {
	t.Helper()
	grant, err := a.Authenticate(t.Context(), req)
	if err == nil {
		t.Errorf("got %+v; want %d %q", grant, status, cause)
		return
	}
	e := upload.AsError(err)
	text := e.Code + ": " + err.Error()
	if e.Status != status || !strings.Contains(text, cause) || !reflect.DeepEqual(grant, Grant{}) {
		t.Errorf("got %+v, %d %q; want %d %q", grant, e.Status, text, status, cause)
	}
	for _, secret := range []string{req.Token, bearerToken(req.Client), req.Client.Header("X-API-Key"), "0123456789abcdef"} {
		if len(secret) > 8 && strings.Contains(text, secret) {
			t.Errorf("the error holds a secret: %s", text)
		}
	}
}

func TestAnonymousRouteIgnoresCredentials(t *testing.T) {
	req := bearer(t, "anything")
	req.Token = "anything"
	granted(t, newAuthenticator(t, config.Auth{}), req, Grant{})
}

func TestAPIKeys(t *testing.T) {
	a := newAuthenticator(t, config.Auth{APIKeys: keys})
	granted(t, a, bearer(t, aliceKey), Grant{Owner: "alice"})
	granted(t, a, request(t, "authorization: bEARER   "+bobKey+" "), Grant{Owner: "bob"})
	granted(t, a, request(t, "X-API-KEY: "+bobKey, "Authorization: Basic cHJveHk6b25seQ=="), Grant{Owner: "bob"})

	refused(t, a, request(t), 401, "unauthenticated: the request needs an API key")
	refused(t, a, bearer(t, ""), 401, "unauthenticated")
	refused(t, a, request(t, "Authorization: Basic "+aliceKey), 401, "unauthenticated")
	for _, wrong := range []string{aliceKey[:len(aliceKey)-1], aliceKey + "0", strings.ToUpper(aliceKey)} {
		refused(t, a, bearer(t, wrong), 401, "invalid_credentials")
		refused(t, a, request(t, "X-API-Key: "+wrong), 401, "invalid_credentials")
	}
	inQuery := request(t)
	inQuery.Token = aliceKey
	refused(t, a, inQuery, 401, "unauthenticated")
}

func TestOwns(t *testing.T) {
	alice := Grant{Owner: "alice"}
	if !alice.Owns("alice") || alice.Owns("bob") || alice.Owns("") || (Grant{}).Owns("alice") || !(Grant{FileOwner: true}).Owns("bob") {
		t.Error("a grant owns what it should not, or the reverse")
	}
}

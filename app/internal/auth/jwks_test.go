package auth

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/config"
)

// provider serves a key set, to an Authenticator whose clock the test moves.
type provider struct {
	*Authenticator
	body    atomic.Pointer[string] // nil is an outage
	fetches atomic.Int32
	elapsed time.Duration
}

func newProvider(t *testing.T) *provider {
	p := new(provider)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		p.fetches.Add(1)
		if body := p.body.Load(); body != nil {
			io.WriteString(w, *body)
			return
		}
		w.WriteHeader(http.StatusBadGateway)
	}))
	t.Cleanup(server.Close)
	p.Authenticator = newAuthenticator(t, config.Auth{JWT: &config.JWT{JWKSURL: server.URL}})
	set, start := newKeySet(t.Context(), server.URL), time.Now()
	set.now = func() time.Time { return start.Add(p.elapsed) }
	p.jwt.key = set.key
	return p
}

func keyNamed(kid string) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(fmt.Appendf(nil, "%32s", kid))
}

func jwk(kid, use string) string {
	x := base64.RawURLEncoding.EncodeToString(keyNamed(kid).Public().(ed25519.PublicKey))
	return fmt.Sprintf(`{"kty":"OKP","crv":"Ed25519","kid":%q,"use":%q,"x":%q}`, kid, use, x)
}

func (p *provider) publish(keys ...string) {
	p.body.Store(new(`{"keys":[` + strings.Join(keys, ",") + `]}`))
}

func (p *provider) fetched(t *testing.T, want int32) {
	t.Helper()
	if got := p.fetches.Load(); got != want {
		t.Errorf("%d fetches; want %d", got, want)
	}
}

func signedBy(t *testing.T, kid string) Request {
	return bearer(t, mint(t, "EdDSA", keyNamed(kid), kid, nil))
}

func TestJWKSFollowsRotationWithFewFetches(t *testing.T) {
	p, alice := newProvider(t), Grant{Owner: "alice"}
	p.publish(jwk("old", "sig"))
	p.fetched(t, 0)
	granted(t, p.Authenticator, signedBy(t, "old"), alice)
	granted(t, p.Authenticator, bearer(t, mint(t, "EdDSA", keyNamed("old"), "", nil)), alice)
	for i := range 20 {
		refused(t, p.Authenticator, signedBy(t, fmt.Sprint(i)), 401, "key id")
	}
	p.fetched(t, 1)

	p.publish(jwk("old", "sig"), jwk("new", "sig"))
	p.elapsed += jwksPause
	var clients sync.WaitGroup
	for range 10 {
		req := signedBy(t, "new")
		clients.Go(func() { granted(t, p.Authenticator, req, alice) })
	}
	clients.Wait()
	p.fetched(t, 2)

	p.publish(jwk("new", "sig"))
	p.elapsed += jwksFresh
	refused(t, p.Authenticator, signedBy(t, "old"), 401, "key id")
	p.fetched(t, 3)
}

func TestJWKSOutage(t *testing.T) {
	p, alice := newProvider(t), Grant{Owner: "alice"}
	refused(t, p.Authenticator, signedBy(t, "a"), 503, "auth_unavailable")
	refused(t, p.Authenticator, signedBy(t, "a"), 503, "502")
	p.fetched(t, 1)

	p.publish(jwk("a", "sig"))
	p.elapsed += jwksPause
	granted(t, p.Authenticator, signedBy(t, "a"), alice)

	for _, broken := range []*string{nil, new("<html>"), new("{}"), new(strings.Repeat(" ", maxJWKSSize) + `{"keys":[` + jwk("b", "sig") + `]}`)} {
		p.body.Store(broken)
		p.elapsed += jwksFresh
		granted(t, p.Authenticator, signedBy(t, "a"), alice)
		refused(t, p.Authenticator, signedBy(t, "b"), 503, "jwks_url")
	}
	p.elapsed += jwksUsable
	refused(t, p.Authenticator, signedBy(t, "a"), 503, "jwks_url")
}

func TestJWKSVerifiesOnlyWithPublicSigningKeys(t *testing.T) {
	p := newProvider(t)
	p.publish(jwk("sealing", "enc"), jwk("signing", "sig"),
		`{"kty":"oct","kid":"shared","k":"`+base64.RawURLEncoding.EncodeToString([]byte(jwtSecret))+`"}`)
	granted(t, p.Authenticator, signedBy(t, "signing"), Grant{Owner: "alice"})
	refused(t, p.Authenticator, signedBy(t, "sealing"), 401, "invalid_token")
	refused(t, p.Authenticator, bearer(t, mint(t, "HS256", []byte(jwtSecret), "shared", nil)), 401, "invalid_token")
}

func TestOddKeysDoNotSpoilTheSet(t *testing.T) {
	encode := base64.RawURLEncoding.EncodeToString
	strong, weak := must(rsa.GenerateKey(rand.Reader, 2048)), must(rsa.GenerateKey(rand.Reader, 1024))
	rsaJWK := func(key *rsa.PrivateKey, more string) string {
		return fmt.Sprintf(`{"kty":"RSA","e":"AQAB","n":%q,%s}`, encode(key.N.Bytes()), more)
	}
	curve := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	point := must(curve.PublicKey.Bytes())
	p, alice := newProvider(t), Grant{Owner: "alice"}
	p.publish(
		`null`, `7`, `{"kid":7}`, `{"kty":"AKP","kid":"new kind"}`, `{"kty":"RSA","kid":"certificate","x5c":["MIIB"]}`,
		`{"kty":"OKP","crv":"Ed25519","kid":"short","x":"AAAA"}`, `{"kty":"EC","crv":"P-256","kid":"off the curve","x":"AQ","y":"AQ"}`,
		jwk("other use", "tls"), jwk("good", "sig"), rsaJWK(weak, `"kid":"weak"`),
		rsaJWK(strong, `"kid":"thumbprint","alg":"RS256","x5t":"`+strings.Repeat("AB", 20)+`"`),
		fmt.Sprintf(`{"kty":"EC","crv":"P-256","kid":"good","x":%q,"y":%q}`, encode(point[1:33]), encode(point[33:])),
	)
	granted(t, p.Authenticator, signedBy(t, "good"), alice)
	granted(t, p.Authenticator, bearer(t, mint(t, "ES256", curve, "good", nil)), alice)
	granted(t, p.Authenticator, bearer(t, mint(t, "ES256", curve, "", nil)), alice)
	granted(t, p.Authenticator, bearer(t, mint(t, "RS256", strong, "thumbprint", nil)), alice)

	refused(t, p.Authenticator, bearer(t, mint(t, "PS256", strong, "thumbprint", nil)), 401, "algorithm")
	refused(t, p.Authenticator, bearer(t, mint(t, "RS256", weak, "weak", nil)), 401, "at least 2048 bits")
	refused(t, p.Authenticator, bearer(t, mint(t, "RS256", weak, "", nil)), 401, "signature")
	for _, kid := range []string{"other use", "short", "certificate"} {
		refused(t, p.Authenticator, signedBy(t, kid), 401, "not a signing key")
	}
}

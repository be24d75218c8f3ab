package auth

import (
	"crypto/ed25519"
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

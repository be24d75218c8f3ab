package auth

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/sluice-gateway/sluice/config"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func hmacRequest(t *testing.T, claims jwt.MapClaims) Request {
	return bearer(t, mint(t, "HS256", []byte(jwtSecret), "", claims))
}

func TestJWTRegisteredClaims(t *testing.T) {
	a := newAuthenticator(t, config.Auth{JWT: &config.JWT{Secret: jwtSecret}})
	now := time.Now().Unix()
	granted(t, a, hmacRequest(t, nil), Grant{Owner: "alice"})
	granted(t, a, hmacRequest(t, jwt.MapClaims{"sub": "auth0|Zoë 履", "nbf": now + 10}), Grant{Owner: "auth0|Zoë 履"})

	refused(t, a, hmacRequest(t, jwt.MapClaims{"exp": now - 1}), 401, "token_expired")
	refused(t, a, hmacRequest(t, jwt.MapClaims{"exp": 0}), 401, "token")
	refused(t, a, hmacRequest(t, jwt.MapClaims{"nbf": now + 600}), 401, "not valid yet")
	for _, exp := range []any{absent{}, nil, "tomorrow"} {
		refused(t, a, hmacRequest(t, jwt.MapClaims{"exp": exp}), 401, "needs exp")
	}
	for _, sub := range []any{absent{}, nil, "", 4.2, 1e21, true, []string{"alice"}, " alice", "a\nb", "a\xffb", strings.Repeat("a", 257)} {
		refused(t, a, hmacRequest(t, jwt.MapClaims{"sub": sub}), 401, "sub must be")
	}
	refused(t, a, hmacRequest(t, jwt.MapClaims{"pad": strings.Repeat("a", maxTokenLength)}), 401, "malformed")
	refused(t, a, bearer(t, mint(t, "HS256", []byte(urlSecret), "", nil)), 401, "signature")
	refused(t, a, bearer(t, mint(t, "none", jwt.UnsafeAllowNoneSignatureType, "", nil)), 401, "algorithm")

	a = newAuthenticator(t, config.Auth{JWT: &config.JWT{Secret: jwtSecret, Issuer: "me", Audience: "you"}})
	granted(t, a, hmacRequest(t, jwt.MapClaims{"iss": "me", "aud": []string{"x", "you"}}), Grant{Owner: "alice"})
	refused(t, a, hmacRequest(t, jwt.MapClaims{"iss": "x", "aud": "you"}), 401, "auth.jwt.issuer")
	refused(t, a, hmacRequest(t, jwt.MapClaims{"iss": "me", "aud": "x"}), 401, "auth.jwt.audience")
	refused(t, a, hmacRequest(t, nil), 401, "iss where")
	refused(t, a, hmacRequest(t, jwt.MapClaims{"iss": "me"}), 401, "auth.jwt.audience")
}

func TestTokensOfOtherShapes(t *testing.T) {
	a := newAuthenticator(t, config.Auth{JWT: &config.JWT{Secret: jwtSecret, Audience: "app"}})
	granted(t, a, hmacRequest(t, jwt.MapClaims{"client_id": "app", "token_use": "access"}), Grant{Owner: "alice"})
	granted(t, a, hmacRequest(t, jwt.MapClaims{"aud": "app", "sub": uint64(1<<64 - 1)}), Grant{Owner: "18446744073709551615"})
	refused(t, a, hmacRequest(t, jwt.MapClaims{"client_id": "other"}), 401, "auth.jwt.audience")
	for _, aud := range []any{"other", 7, []string{}} {
		refused(t, a, hmacRequest(t, jwt.MapClaims{"client_id": "app", "aud": aud}), 401, "auth.jwt.audience")
	}

	a = newAuthenticator(t, config.Auth{URLSecret: urlSecret, JWT: &config.JWT{Secret: jwtSecret, OwnerClaim: "user_id"}})
	granted(t, a, hmacRequest(t, jwt.MapClaims{"user_id": 42, "sub": absent{}}), Grant{Owner: "42"})
	refused(t, a, hmacRequest(t, nil), 401, "user_id must be")
	signedURL := must(SignUpload(urlSecret, "/upload", Grant{Owner: "bob"}, time.Minute))
	granted(t, a, withToken(t, signedURL, Upload, "/upload", ""), Grant{Owner: "bob"})
}

func TestCriticalHeaderIsRefused(t *testing.T) {
	a := newAuthenticator(t, config.Auth{URLSecret: urlSecret, JWT: &config.JWT{Secret: jwtSecret}})
	for _, crit := range []any{[]string{"bound"}, []string{}, nil} {
		token := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.MapClaims{"sub": "alice", "exp": time.Now().Unix() + 60})
		token.Header["crit"] = crit
		refused(t, a, bearer(t, must(token.SignedString([]byte(jwtSecret)))), 401, "has crit")
		refused(t, a, withToken(t, must(token.SignedString([]byte(urlSecret))), Upload, "/upload", ""), 401, "has crit")
	}
}

func TestJWTNarrowing(t *testing.T) {
	a := newAuthenticator(t, config.Auth{JWT: &config.JWT{Secret: jwtSecret}})
	granted(t, a, hmacRequest(t, jwt.MapClaims{"max_size": int64(1<<53 + 1), "types": []string{"Image/*", "text/plain"}, "key_prefix": "users/42"}),
		Grant{Owner: "alice", MaxSize: 1<<53 + 1, Types: []string{"image/*", "text/plain"}, KeyPrefix: "users/42"})
	granted(t, a, hmacRequest(t, jwt.MapClaims{"max_size": "2 KiB", "types": "image/png", "key_prefix": "a.b/"}),
		Grant{Owner: "alice", MaxSize: 2048, Types: []string{"image/png"}, KeyPrefix: "a.b"})

	for claim, values := range map[string][]any{
		"max_size":   {nil, 0, -1, 1.5, 1e30, "", "big", "1,5MB", true, []int{1}},
		"types":      {nil, "", []string{}, []string{"png"}, []any{"image/png", 1}, "image/png,", 1, map[string]int{}},
		"key_prefix": {nil, "", "/", "/a", "a//b", "../a", "a/..", ".meta", "a/.b", `a\b`, "a\x00", 1, strings.Repeat("a/", 200)},
	} {
		for _, value := range values {
			refused(t, a, hmacRequest(t, jwt.MapClaims{claim: value}), 401, claim+" must")
		}
	}
}

func writePEM(t *testing.T, kind string, der []byte) (path string, text []byte) {
	t.Helper()
	path, text = filepath.Join(t.TempDir(), "key.pem"), pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	return path, text
}

func TestPublicKeyPinsItsAlgorithms(t *testing.T) {
	rsaKey := must(rsa.GenerateKey(rand.Reader, 2048))
	signers := map[string]crypto.Signer{
		"RS256": rsaKey, "PS512": rsaKey,
		"ES256": must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)),
		"ES384": must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)),
		"EdDSA": ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)),
	}
	for name, signer := range signers {
		path, text := writePEM(t, "PUBLIC KEY", must(x509.MarshalPKIXPublicKey(signer.Public())))
		a := newAuthenticator(t, config.Auth{JWT: &config.JWT{PublicKeyFile: path}})
		for method, other := range signers {
			if req := bearer(t, mint(t, method, other, "", nil)); method == name || isRSA(other) && isRSA(signer) {
				granted(t, a, req, Grant{Owner: "alice"})
			} else {
				refused(t, a, req, 401, "algorithm")
			}
		}
		refused(t, a, bearer(t, mint(t, "HS256", text, "", nil)), 401, "algorithm")
	}

	template := &x509.Certificate{}
	for kind, der := range map[string][]byte{
		"RSA PUBLIC KEY": x509.MarshalPKCS1PublicKey(&rsaKey.PublicKey),
		"CERTIFICATE":    must(x509.CreateCertificate(rand.Reader, template, template, rsaKey.Public(), rsaKey)),
	} {
		path, _ := writePEM(t, kind, der)
		a := newAuthenticator(t, config.Auth{JWT: &config.JWT{PublicKeyFile: path}})
		granted(t, a, bearer(t, mint(t, "RS256", rsaKey, "", nil)), Grant{Owner: "alice"})
	}
}

func isRSA(key crypto.Signer) bool {
	_, ok := key.(*rsa.PrivateKey)
	return ok
}

func TestUnusableKeyFileFailsAtStart(t *testing.T) {
	weak := must(rsa.GenerateKey(rand.Reader, 1024))
	short, _ := writePEM(t, "RSA PUBLIC KEY", x509.MarshalPKCS1PublicKey(&weak.PublicKey))
	private, _ := writePEM(t, "RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(weak))
	for path, cause := range map[string]string{
		short: "at least 2048 bits", private: "not a public key", "jwt_test.go": "not PEM", "missing.pem": "missing.pem",
	} {
		if _, err := New(t.Context(), config.Auth{JWT: &config.JWT{PublicKeyFile: path}}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v; want %q", err, cause)
		}
	}
}

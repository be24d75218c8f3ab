package auth

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload"
)

const (
	maxTokenLength = 16 << 10
	// clockSkew is how far ahead an issuer's clock may be, for nbf.
	clockSkew = 30 * time.Second
)

var hmacMethods = []string{"HS256", "HS384", "HS512"}

// errNotOurs marks the refusal of a token that no key of ours has signed.
var errNotOurs = errors.New("no configured key verifies it")

// jwtVerifier checks bearer tokens against one kind of key.
type jwtVerifier struct {
	parser *jwt.Parser
	key    jwt.Keyfunc
}

func newJWTVerifier(ctx context.Context, cfg config.JWT) (*jwtVerifier, error) {
	var options []jwt.ParserOption
	if cfg.Issuer != "" {
		options = append(options, jwt.WithIssuer(cfg.Issuer))
	}
	if cfg.Audience != "" {
		options = append(options, jwt.WithAudience(cfg.Audience))
	}
	switch {
	case cfg.Secret != "":
		return &jwtVerifier{newParser(hmacMethods, options...), fixedKey([]byte(cfg.Secret))}, nil
	case cfg.PublicKeyFile != "":
		key, methods, err := readPublicKey(cfg.PublicKeyFile)
		if err != nil {
			return nil, err
		}
		return &jwtVerifier{newParser(methods, options...), fixedKey(key)}, nil
	case cfg.JWKSURL != "":
		return &jwtVerifier{newParser(publicKeyMethods, options...), newKeySet(ctx, cfg.JWKSURL).key}, nil
	}
	return nil, errors.New("needs one of secret, public_key_file and jwks_url")
}

func newParser(methods []string, options ...jwt.ParserOption) *jwt.Parser {
	return jwt.NewParser(append(options,
		jwt.WithValidMethods(methods), jwt.WithExpirationRequired(), jwt.WithLeeway(clockSkew),
		jwt.WithJSONNumber(), jwt.WithStrictDecoding())...)
}

func fixedKey(key any) jwt.Keyfunc {
	return func(*jwt.Token) (any, error) { return key, nil }
}

func looksLikeJWT(token []byte) bool { return bytes.Count(token, []byte(".")) == 2 }

func (v *jwtVerifier) verify(token string) (Grant, error) {
	claims, err := parseToken(v.parser, v.key, token)
	if err != nil {
		return Grant{}, err
	}
	// One route's url_secret could be another's jwt.secret.
	if audience, _ := claims.GetAudience(); slices.Contains(audience, audienceUpload) || slices.Contains(audience, audienceDownload) {
		return Grant{}, invalidToken("the token is that of a signed URL; send it as ?token=")
	}
	return grantOf(claims)
}

func grantOf(claims jwt.MapClaims) (Grant, error) {
	grant, err := readGrant(claims, "sub")
	if err != nil {
		return Grant{}, invalidToken("the token's %v", err)
	}
	return grant, nil
}

// parseToken returns the claims of a token that is signed and current. The
// library's errors are not passed on, since they quote from the token.
func parseToken(parser *jwt.Parser, key jwt.Keyfunc, token string) (jwt.MapClaims, error) {
	claims, err := jwt.MapClaims{}, jwt.ErrTokenMalformed
	if len(token) <= maxTokenLength {
		_, err = parser.ParseWithClaims(token, claims, key)
	}
	if expires, _ := claims.GetExpirationTime(); err == nil && !time.Now().Before(expires.Time) {
		err = jwt.ErrTokenExpired // the leeway is not for exp
	}
	if outage, ok := errors.AsType[*upload.Error](err); ok {
		return nil, outage
	}

	var refusal *upload.Error
	switch {
	case err == nil:
		return claims, nil
	case errors.Is(err, jwt.ErrTokenExpired):
		return nil, upload.Errorf(http.StatusUnauthorized, "token_expired", "the token has expired")
	case errors.Is(err, jwt.ErrTokenNotValidYet):
		return nil, invalidToken("the token is not valid yet (nbf)")
	case errors.Is(err, jwt.ErrTokenInvalidIssuer):
		return nil, invalidToken("the token's iss is not auth.jwt.issuer")
	case errors.Is(err, jwt.ErrTokenInvalidAudience):
		return nil, invalidToken("the token's aud is not auth.jwt.audience")
	case errors.Is(err, jwt.ErrTokenInvalidClaims):
		return nil, invalidToken("the token needs exp as a number of seconds, and iss and aud where they are configured")
	case errors.Is(err, jwt.ErrTokenMalformed):
		refusal = invalidToken("the token is malformed")
	default:
		refusal = invalidToken("the token's signature, algorithm or key id is wrong")
	}
	refusal.Err = errNotOurs
	return nil, refusal
}

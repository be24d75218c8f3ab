package auth

import (
	"cmp"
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
	parser               *jwt.Parser
	key                  jwt.Keyfunc
	audience, ownerClaim string
}

func newJWTVerifier(ctx context.Context, cfg config.JWT) (*jwtVerifier, error) {
	var options []jwt.ParserOption
	if cfg.Issuer != "" {
		options = append(options, jwt.WithIssuer(cfg.Issuer))
	}
	v := &jwtVerifier{audience: cfg.Audience, ownerClaim: cmp.Or(cfg.OwnerClaim, "sub")}
	switch {
	case cfg.Secret != "":
		v.parser, v.key = newParser(hmacMethods, options...), fixedKey([]byte(cfg.Secret))
	case cfg.PublicKeyFile != "":
		key, err := readPublicKey(cfg.PublicKeyFile)
		if err != nil {
			return nil, err
		}
		v.parser, v.key = newParser(methodsOf(key), options...), fixedKey(key)
	default:
		v.parser, v.key = newParser(publicKeyMethods, options...), newKeySet(ctx, cfg.JWKSURL).key
	}
	return v, nil
}

func newParser(methods []string, options ...jwt.ParserOption) *jwt.Parser {
	return jwt.NewParser(append(options,
		jwt.WithValidMethods(methods), jwt.WithExpirationRequired(), jwt.WithLeeway(clockSkew),
		jwt.WithJSONNumber(), jwt.WithStrictDecoding())...)
}

func fixedKey(key any) jwt.Keyfunc {
	return func(*jwt.Token) (any, error) { return key, nil }
}

func (v *jwtVerifier) verify(token string) (Grant, error) {
	claims, err := parseToken(v.parser, v.key, token)
	if err != nil {
		return Grant{}, err
	}
	audience, _ := claims.GetAudience()
	// One route's url_secret could be another's jwt.secret.
	if slices.Contains(audience, audienceUpload) || slices.Contains(audience, audienceDownload) {
		return Grant{}, invalidToken("the token is that of a signed URL; send it as ?token=")
	}
	if client, ok := claims["client_id"].(string); ok && claims["aud"] == nil {
		audience = []string{client} // as in Cognito's access tokens
	}
	if v.audience != "" && !slices.Contains(audience, v.audience) {
		return Grant{}, invalidToken("the token's aud, or its client_id if it has none, is not auth.jwt.audience")
	}
	return grantOf(claims, v.ownerClaim)
}

func grantOf(claims jwt.MapClaims, ownerClaim string) (Grant, error) {
	grant, err := readGrant(claims, ownerClaim)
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
		var parsed *jwt.Token
		if parsed, err = parser.ParseWithClaims(token, claims, key); err == nil {
			if _, critical := parsed.Header["crit"]; critical {
				return nil, invalidToken("the token's header has crit, and the gateway knows no extension")
			}
		}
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
	case errors.Is(err, jwt.ErrTokenInvalidClaims):
		return nil, invalidToken("the token needs exp as a number of seconds, and iss where auth.jwt.issuer is set")
	case errors.Is(err, jwt.ErrTokenMalformed):
		refusal = invalidToken("the token is malformed")
	case errors.Is(err, errUnusableKey):
		refusal = invalidToken("the token's kid is in the key set, but %v", errUnusableKey)
	default:
		refusal = invalidToken("the token's signature, algorithm or key id is wrong")
	}
	refusal.Err = errNotOurs
	return nil, refusal
}

package auth

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// The token of a signed URL is an HS256 JWT under url_secret, whose aud says
// what it is for. Applications mint it themselves, so its form is fixed.
const (
	audienceUpload   = "sluice:upload"
	audienceDownload = "sluice:download"
	claimRoute       = "route"
	claimFile        = "file"

	// maxLifetime also catches an exp given in milliseconds.
	maxLifetime  = 7 * 24 * time.Hour
	minURLSecret = 32
)

var urlParser = newParser([]string{"HS256"})

// SignUpload returns a token that uploads to the route under the grant.
func SignUpload(secret config.Secret, route string, g Grant, ttl time.Duration) (string, error) {
	if !strings.HasPrefix(route, "/") {
		return "", fmt.Errorf("the route %q is not a path such as /upload", route)
	}
	if !isOwner(g.Owner) {
		return "", fmt.Errorf("the owner must be 1 to %d bytes of text, without control characters or spaces at its ends", maxOwner)
	}
	claims := jwt.MapClaims{"aud": audienceUpload, claimRoute: route, "sub": g.Owner}
	if g.MaxSize != 0 {
		claims[claimMaxSize] = g.MaxSize
	}
	if g.Types != nil {
		claims[claimTypes] = g.Types
	}
	if g.KeyPrefix != "" {
		claims[claimKeyPrefix] = g.KeyPrefix
	}
	return sign(secret, claims, ttl, Request{Action: Upload, Route: route})
}

// SignDownload returns a token that downloads one file.
func SignDownload(secret config.Secret, fileID string, ttl time.Duration) (string, error) {
	if !storage.IsID(fileID) {
		return "", fmt.Errorf("%q is not a file's id, which is 32 hex digits in lower case", fileID)
	}
	claims := jwt.MapClaims{"aud": audienceDownload, claimFile: fileID}
	return sign(secret, claims, ttl, Request{Action: Download, FileID: fileID})
}

// sign tries the token on its intended use, so that it returns none that the
// gateway would refuse.
func sign(secret config.Secret, claims jwt.MapClaims, ttl time.Duration, use Request) (string, error) {
	if len(secret) < minURLSecret {
		return "", fmt.Errorf("url_secret needs at least %d characters", minURLSecret)
	}
	if ttl < time.Second || ttl > maxLifetime {
		return "", fmt.Errorf("a signed URL lasts from 1s to %v, not %v", config.Duration(maxLifetime), config.Duration(ttl))
	}
	claims["exp"] = time.Now().Add(ttl + time.Second - 1).Unix() // rounded up
	token, err := jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString([]byte(secret))
	if err != nil {
		return "", err
	}
	use.Token = token
	if _, err := verifyURLToken([]byte(secret), use); err != nil {
		return "", errors.New(err.Error()) // the caller's fault, so not a client's 401
	}
	return token, nil
}

func verifyURLToken(secret []byte, req Request) (Grant, error) {
	claims, err := parseToken(urlParser, fixedKey(secret), req.Token)
	if err != nil {
		return Grant{}, err
	}
	if expires, _ := claims.GetExpirationTime(); time.Until(expires.Time) > maxLifetime+clockSkew {
		return Grant{}, invalidToken("the token's exp is more than %v ahead; it counts seconds since 1970", config.Duration(maxLifetime))
	}
	audience, _ := claims.GetAudience()
	route, _ := claims[claimRoute].(string)
	file, _ := claims[claimFile].(string)

	switch kind := strings.Join(audience, " "); {
	case kind == audienceUpload && route != "":
		if req.Action != Upload && req.Action != Watch {
			return Grant{}, forbidden("the token is for uploading only")
		}
		if anyRoute := req.Action == Watch && req.Route == ""; !anyRoute && strings.TrimSuffix(route, "/") != req.Route {
			return Grant{}, forbidden("the token is for another route")
		}
		return grantOf(claims, "sub")
	case kind == audienceDownload && file != "":
		if req.Action != Download {
			return Grant{}, forbidden("the token is for downloading only")
		}
		if file != req.FileID {
			return Grant{}, forbidden("the token is for another file")
		}
		return Grant{FileOwner: true}, nil
	}
	return Grant{}, invalidToken("the token needs aud %q and a route, or aud %q and a file", audienceUpload, audienceDownload)
}

package auth

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/config"
)

// apiKeys holds digests, so that a comparison does not even show a key's length.
type apiKeys []apiKey

type apiKey struct {
	digest [sha256.Size]byte
	owner  string
}

func newAPIKeys(configured []config.APIKey) apiKeys {
	var keys apiKeys
	for _, k := range configured {
		keys = append(keys, apiKey{sha256.Sum256([]byte(k.Key)), k.Owner})
	}
	return keys
}

// owner returns whose key it is, in a time that does not depend on the answer.
func (keys apiKeys) owner(key []byte) (string, bool) {
	if len(key) == 0 || len(keys) == 0 {
		return "", false
	}
	digest, found := sha256.Sum256(key), -1
	for i := range keys {
		found = subtle.ConstantTimeSelect(subtle.ConstantTimeCompare(digest[:], keys[i].digest[:]), i, found)
	}
	if found < 0 {
		return "", false
	}
	return keys[found].owner, true
}

// bearerToken returns what follows "Bearer" in the Authorization header, or nil.
func bearerToken(h *fasthttp.RequestHeader) []byte {
	scheme, token, _ := bytes.Cut(h.Peek(fasthttp.HeaderAuthorization), []byte(" "))
	if !bytes.EqualFold(scheme, []byte("Bearer")) {
		return nil
	}
	return bytes.TrimSpace(token)
}

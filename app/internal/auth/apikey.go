package auth

import (
	"crypto/sha256"
	"crypto/subtle"
	"strings"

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
func (keys apiKeys) owner(key string) (string, bool) {
	if key == "" || len(keys) == 0 {
		return "", false
	}
	digest, found := sha256.Sum256([]byte(key)), -1
	for i := range keys {
		found = subtle.ConstantTimeSelect(subtle.ConstantTimeCompare(digest[:], keys[i].digest[:]), i, found)
	}
	if found < 0 {
		return "", false
	}
	return keys[found].owner, true
}

// bearerToken returns what follows "Bearer" in the Authorization header, or "".
func bearerToken(client Client) string {
	scheme, token, _ := strings.Cut(client.Header("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

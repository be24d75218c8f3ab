package auth

import (
	"bytes"
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/MicahParks/jwkset"
	"github.com/golang-jwt/jwt/v5"
)

const (
	// jwksFresh is how long a key set is used before it is fetched again, and
	// jwksUsable how long it serves while fetching fails.
	jwksFresh  = 15 * time.Minute
	jwksUsable = 24 * time.Hour
	// jwksPause is the least time between fetches, however many tokens name
	// unknown keys.
	jwksPause   = 10 * time.Second
	jwksTimeout = 5 * time.Second
	maxJWKSSize = 1 << 20
)

// keySet is a JWKS that is fetched when tokens need it. Requests that wait for
// the same new key share one fetch.
type keySet struct {
	fetch   func() ([]publicKey, error)
	now     func() time.Time
	current atomic.Pointer[fetchedKeys]

	fetching sync.Mutex
	tried    time.Time
	failure  error // of the last fetch
}

type fetchedKeys struct {
	keys []publicKey
	at   time.Time
}

// publicKey is a member of a key set. One that cannot be used has no methods.
type publicKey struct {
	id      string
	key     crypto.PublicKey
	methods []string
}

func newKeySet(ctx context.Context, url string) *keySet {
	transport := newTransport(ctx)
	return &keySet{now: time.Now, fetch: func() ([]publicKey, error) {
		ctx, cancel := context.WithTimeout(ctx, jwksTimeout)
		defer cancel()
		status, _, body, err := get(ctx, transport, url, http.Header{}, maxJWKSSize)
		if err == nil && status != http.StatusOK {
			err = fmt.Errorf("the answer has status %d", status)
		}
		if err != nil {
			return nil, fmt.Errorf("fetching auth.jwt.jwks_url: %w", err)
		}
		var set struct{ Keys []json.RawMessage }
		if json.Unmarshal(bytes.TrimPrefix(body, []byte("\ufeff")), &set) != nil || len(set.Keys) == 0 {
			return nil, errors.New("auth.jwt.jwks_url is not JSON that lists keys")
		}
		keys := make([]publicKey, len(set.Keys))
		for i, member := range set.Keys {
			keys[i] = readJWK(member)
		}
		return keys, nil
	}}
}

// readJWK reads only what verifying needs. Providers get the rest wrong, such as
// a certificate's thumbprint, and one odd key must not spoil the others.
func readJWK(data []byte) publicKey {
	var m struct{ Kid, Use, Alg, Kty, Crv, N, E, X, Y string }
	if json.Unmarshal(data, &m) != nil || m.Use != "" && m.Use != "sig" {
		return publicKey{id: m.Kid}
	}
	jwk, err := jwkset.NewJWKFromMarshal(jwkset.JWKMarshal{KTY: jwkset.KTY(m.Kty), CRV: jwkset.CRV(m.Crv), N: m.N, E: m.E, X: m.X, Y: m.Y},
		jwkset.JWKMarshalOptions{}, jwkset.JWKValidateOptions{SkipAll: true})
	if err != nil {
		return publicKey{id: m.Kid}
	}
	methods := slices.DeleteFunc(slices.Clone(methodsOf(jwk.Key())), func(method string) bool { return m.Alg != "" && m.Alg != method })
	return publicKey{m.Kid, jwk.Key(), methods}
}

// find returns the keys that may have signed a token: those with its algorithm
// and, if it names one, its key id.
func (f *fetchedKeys) find(token *jwt.Token) (any, error) {
	var found jwt.VerificationKeySet
	err := jwt.ErrTokenUnverifiable
	id, named := token.Header["kid"]
	for _, k := range f.keys {
		switch {
		case named && id != k.id:
		case slices.Contains(k.methods, token.Method.Alg()):
			found.Keys = append(found.Keys, k.key)
		case named && len(k.methods) == 0:
			err = errUnusableKey
		}
	}
	if found.Keys == nil {
		return nil, err
	}
	return found, nil
}

// key is the jwt.Keyfunc.
func (s *keySet) key(token *jwt.Token) (any, error) {
	if s.within(jwksFresh) == nil && s.fetching.TryLock() { // others go on with the old keys
		s.refresh()
		s.fetching.Unlock()
	}
	if keys := s.within(jwksUsable); keys != nil {
		if key, err := keys.find(token); err == nil {
			return key, nil
		}
	}

	s.fetching.Lock()
	defer s.fetching.Unlock()
	if s.refresh(); s.failure != nil {
		return nil, unavailable(s.failure)
	}
	return s.current.Load().find(token)
}

// within returns the keys if they are younger than age.
func (s *keySet) within(age time.Duration) *fetchedKeys {
	if keys := s.current.Load(); keys != nil && s.now().Sub(keys.at) < age {
		return keys
	}
	return nil
}

// refresh is called with s.fetching held.
func (s *keySet) refresh() {
	if s.now().Sub(s.tried) < jwksPause {
		return
	}
	keys, err := s.fetch()
	if s.tried, s.failure = s.now(), err; err == nil {
		s.current.Store(&fetchedKeys{keys, s.tried})
	}
}

package auth

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/MicahParks/jwkset"
	"github.com/MicahParks/keyfunc/v3"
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
	fetch   func() (keyfunc.Keyfunc, error)
	now     func() time.Time
	current atomic.Pointer[fetchedKeys]

	fetching sync.Mutex
	tried    time.Time
	failure  error // of the last fetch
}

type fetchedKeys struct {
	keyfunc.Keyfunc
	at time.Time
}

func newKeySet(ctx context.Context, url string) *keySet {
	client := newClient(ctx, maxJWKSSize)
	return &keySet{now: time.Now, fetch: func() (keyfunc.Keyfunc, error) {
		keys, err := jwkset.NewStorageFromHTTP(url, jwkset.HTTPClientStorageOptions{Client: client, Ctx: ctx, HTTPTimeout: jwksTimeout})
		if err != nil {
			return nil, fmt.Errorf("fetching auth.jwt.jwks_url: %w", withoutURL(err))
		}
		if all, _ := keys.KeyReadAll(ctx); len(all) == 0 {
			return nil, errors.New("auth.jwt.jwks_url lists no keys")
		}
		return keyfunc.New(keyfunc.Options{Storage: keys, UseWhitelist: []jwkset.USE{jwkset.UseSig, ""}})
	}}
}

// key is the jwt.Keyfunc.
func (s *keySet) key(token *jwt.Token) (any, error) {
	if s.within(jwksFresh) == nil && s.fetching.TryLock() { // others go on with the old keys
		s.refresh()
		s.fetching.Unlock()
	}
	if keys := s.within(jwksUsable); keys != nil {
		if key, err := keys.Keyfunc.Keyfunc(token); !errors.Is(err, jwkset.ErrKeyNotFound) {
			return key, err
		}
	}

	s.fetching.Lock()
	defer s.fetching.Unlock()
	if s.refresh(); s.failure != nil {
		return nil, unavailable(s.failure)
	}
	return s.current.Load().Keyfunc.Keyfunc(token)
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

package config

import (
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

const (
	// minSigningSecret is the least that RFC 7518 allows for an HS256 key.
	minSigningSecret = 32
	minSecret        = 16
	maxOwner         = 256
)

func (r *resolver) auth(a Auth, path string) Auth {
	for _, key := range []string{child(path, "api_keys"), child(path, "url_secret")} {
		if _, written := r.origins[key]; written && !a.Enabled() {
			r.add(key, "is empty, which would let everyone in; write auth: {} if that is meant")
		}
	}
	a.APIKeys = slices.Clone(a.APIKeys)
	for i, k := range a.APIKeys {
		at := item(child(path, "api_keys"), i)
		r.secret(k.Key, minSecret, child(at, "key"))
		if strings.ContainsFunc(string(k.Key), func(c rune) bool { return c <= ' ' || c > '~' }) {
			r.add(child(at, "key"), "must be ASCII without spaces, since it travels in a header")
		}
		if first := slices.IndexFunc(a.APIKeys, func(o APIKey) bool { return o.Key == k.Key }); first < i && k.Key != "" {
			r.add(child(at, "key"), "is the same as that of api_keys[%d]", first)
		}
		if k.Owner == "" || len(k.Owner) > maxOwner || !utf8.ValidString(k.Owner) || strings.ContainsFunc(k.Owner, unicode.IsControl) {
			r.add(child(at, "owner"), "must name whose key this is, in at most %d bytes of text", maxOwner)
		}
	}
	if a.URLSecret != "" {
		r.secret(a.URLSecret, minSigningSecret, child(path, "url_secret"))
	}
	if a.JWT != nil {
		a.JWT = r.jwt(*a.JWT, child(path, "jwt"))
		if a.URLSecret != "" && a.URLSecret == a.JWT.Secret {
			r.add(child(path, "url_secret"), "must differ from jwt.secret, so that neither kind of token can pass for the other")
		}
	}
	if a.Ask != nil {
		ask := *a.Ask
		ask.URL = r.httpURL(ask.URL, child(path, "ask.url"))
		fill(r, &ask.Timeout, Duration(5*time.Second), child(path, "ask.timeout"))
		a.Ask = &ask
	}
	return a
}

func (r *resolver) jwt(j JWT, path string) *JWT {
	keys := 0
	if j.Secret != "" {
		keys++
		r.secret(j.Secret, minSigningSecret, child(path, "secret"))
	}
	if j.PublicKeyFile != "" {
		keys++
	}
	if j.JWKSURL != "" {
		keys++
		j.JWKSURL = r.httpURL(j.JWKSURL, child(path, "jwks_url"))
	}
	if slices.Contains([]string{"exp", "nbf", "iat", "max_size", "types", "key_prefix"}, j.OwnerClaim) {
		r.add(child(path, "owner_claim"), "%s has another meaning; name a claim that tells users apart, such as sub or email", j.OwnerClaim)
	}
	if keys != 1 {
		r.add(path, "needs exactly one of secret, public_key_file and jwks_url")
	}
	return &j
}

func (r *resolver) secret(s Secret, least int, path string) {
	if len(s) < least {
		r.add(path, "needs at least %d characters; `openssl rand -hex 32` makes a good one", least)
	}
}

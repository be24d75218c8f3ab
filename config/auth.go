package config

// Auth lists the ways in which a client can prove who it is. Any one that is
// set suffices. With none, the route is anonymous.
type Auth struct {
	// APIKeys are sent as "Authorization: Bearer KEY" or "X-API-Key: KEY".
	APIKeys []APIKey `yaml:"api_keys"`
	// JWT accepts bearer tokens.
	JWT *JWT `yaml:"jwt"`
	// URLSecret signs the short-lived URLs that "sluice token" prints.
	URLSecret Secret `yaml:"url_secret"`
	// Ask leaves the decision to the application.
	Ask *Ask `yaml:"ask"`
}

// APIKey is a key and the owner of what is uploaded with it.
type APIKey struct {
	Key   Secret `yaml:"key"`
	Owner string `yaml:"owner"`
}

// JWT says how tokens are verified: by exactly one of Secret, PublicKeyFile and JWKSURL.
type JWT struct {
	Secret        Secret `yaml:"secret"`
	PublicKeyFile string `yaml:"public_key_file"`
	JWKSURL       string `yaml:"jwks_url"`
	// Issuer and Audience, if set, must match the token's. In a token without
	// aud, client_id stands for it.
	Issuer   string `yaml:"issuer"`
	Audience string `yaml:"audience"`
	// OwnerClaim names the claim that holds the owner. Default: sub.
	OwnerClaim string `yaml:"owner_claim"`
}

// Ask is the application's endpoint that is shown each request's headers.
type Ask struct {
	URL string `yaml:"url"`
	// Timeout bounds the question. Default: 5s.
	Timeout Duration `yaml:"timeout"`
}

// Enabled reports whether any way of authenticating is set.
func (a Auth) Enabled() bool {
	return len(a.APIKeys) > 0 || a.JWT != nil || a.URLSecret != "" || a.Ask != nil
}

// Package auth decides who a request is from and what it may do, from its
// headers and query alone, so before any of the body is read.
package auth

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload"
)

// Action is what a request wants to do.
type Action string

// The actions. Every tus request that is not a download is an Upload.
const (
	Upload   Action = "upload"
	Download Action = "download"
	Delete   Action = "delete"
	Watch    Action = "watch"
)

// Client gives the headers of a client's request.
type Client interface {
	// Header returns the first value of a header, or "".
	Header(name string) string
	// Headers returns them all, by canonical name. It is called only to ask the
	// application, whose transport may read the strings after the request has ended.
	Headers() http.Header
}

// Request is what a decision is made from. Nothing of it is kept.
type Request struct {
	Client Client
	Action Action
	// Route is the path of the route. For Watch it may be empty.
	Route string
	// FileID names the file of a Download or Delete.
	FileID string
	// Method and URI, the path with its query, are as the client sent them.
	Method, URI string
	// ClientIP, Proto and Host are the client's, with trusted proxies seen through.
	ClientIP, Proto, Host string
	// Token is the value of the query parameter "token".
	Token string
}

// Authenticator applies one config.Auth. It is safe for concurrent use.
type Authenticator struct {
	keys      apiKeys
	jwt       *jwtVerifier
	urlSecret []byte
	ask       *asker
	// expected tells a client without credentials what to send. It is empty if
	// the route is anonymous.
	expected string
}

// New returns the Authenticator for resolved settings. It makes no request and
// starts no goroutine; its connections are closed when ctx ends.
func New(ctx context.Context, cfg config.Auth) (*Authenticator, error) {
	a := &Authenticator{keys: newAPIKeys(cfg.APIKeys)}
	var ways []string
	if len(cfg.APIKeys) > 0 {
		ways = append(ways, `an API key ("Authorization: Bearer KEY" or "X-API-Key: KEY")`)
	}
	if cfg.JWT != nil {
		var err error
		if a.jwt, err = newJWTVerifier(ctx, *cfg.JWT); err != nil {
			return nil, fmt.Errorf("auth.jwt: %w", err)
		}
		ways = append(ways, `a JWT ("Authorization: Bearer TOKEN")`)
	}
	if cfg.URLSecret != "" {
		a.urlSecret = []byte(cfg.URLSecret)
		ways = append(ways, "a signed URL (?token=TOKEN)")
	}
	if cfg.Ask != nil {
		a.ask = newAsker(ctx, *cfg.Ask)
		ways = append(ways, "the application's credentials")
	}
	a.expected = strings.Join(ways, " or ")
	return a, nil
}

// Authenticate returns what the request is granted: the zero Grant on an
// anonymous route. Its errors are an *upload.Error with status 401, 403 or 503,
// and never hold a credential.
//
// The first way that recognises the credentials decides: a signed URL, an API
// key, a JWT, and last the application.
func (a *Authenticator) Authenticate(ctx context.Context, req Request) (Grant, error) {
	if a.expected == "" {
		return Grant{}, nil
	}
	if a.urlSecret != nil && req.Token != "" {
		return verifyURLToken(a.urlSecret, req)
	}
	apiKey, bearer := req.Client.Header("X-Api-Key"), bearerToken(req.Client)
	for _, key := range [...]string{apiKey, bearer} {
		if owner, ok := a.keys.owner(key); ok {
			return Grant{Owner: owner}, nil
		}
	}
	if a.jwt != nil && strings.Count(bearer, ".") == 2 {
		grant, err := a.jwt.verify(bearer)
		if a.ask == nil || !errors.Is(err, errNotOurs) {
			return grant, err
		}
	}
	switch {
	case a.ask != nil:
		return a.ask.ask(ctx, req)
	case apiKey != "" || bearer != "":
		return Grant{}, upload.Errorf(http.StatusUnauthorized, "invalid_credentials", "the credentials are not valid; send %s", a.expected)
	}
	return Grant{}, upload.Errorf(http.StatusUnauthorized, "unauthenticated", "the request needs %s", a.expected)
}

func invalidToken(format string, args ...any) *upload.Error {
	return upload.Errorf(http.StatusUnauthorized, "invalid_token", format, args...)
}

func forbidden(detail string) error {
	return &upload.Error{Status: http.StatusForbidden, Code: "forbidden", Detail: detail}
}

// unavailable fails closed. The cause is for the log.
func unavailable(cause error) error {
	return &upload.Error{
		Status: http.StatusServiceUnavailable,
		Code:   "auth_unavailable",
		Detail: "the credentials cannot be checked now; try again later",
		Err:    cause,
	}
}

package app

import (
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/upload"
)

// serveProgress reports an upload to its owner, and one on an anonymous route to
// anyone who knows its id.
func (g *Gateway) serveProgress(x *exchange) error {
	id := strings.Trim(strings.TrimPrefix(string(x.ctx.Path()), progressPath), "/")
	if id == "" {
		id = x.progressID()
	}
	owner, refusal := g.watcher(x)
	if (owner != "" || refusal != nil) && slices.ContainsFunc(g.routes, func(r *route) bool { return !r.Auth.Enabled() }) {
		known := func(owner string) bool { _, err := g.progress.Get(g.ctx, owner, id); return err == nil }
		switch {
		case refusal != nil && slices.Contains([]string{"unauthenticated", "forbidden"}, upload.AsError(refusal).Code):
			// A stranger may be waiting for an anonymous upload to begin.
			refusal = nil
		case known("") && (refusal != nil || !known(owner)):
			// A browser sends its cookies, and a client its key, to an anonymous route too.
			owner, refusal = "", nil
		}
	}
	if refusal != nil {
		return refusal
	}
	return g.progress.Serve(x.ctx, owner, id)
}

// watcher returns whoever any route takes the request to be from, or "" if all
// routes are anonymous.
func (g *Gateway) watcher(x *exchange) (owner string, refusal error) {
	var asked []*auth.Authenticator
	for _, r := range g.routes {
		if r.Auth.Enabled() && !slices.Contains(asked, r.auth) {
			asked = append(asked, r.auth)
			grant, err := x.authenticate(r, auth.Request{Action: auth.Watch})
			if err == nil {
				return grant.Owner, nil
			}
			refusal = err
		}
	}
	return "", refusal
}

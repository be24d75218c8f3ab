// Package cors lets pages on other origins call the gateway. It works on the
// fasthttp request, so that it also covers refusals made before routing.
package cors

import (
	"slices"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/config"
)

// Policy says which origins are allowed.
type Policy struct {
	config.CORS
	all     bool
	exposed string
}

// New returns the Policy under which pages may read the exposed headers.
func New(settings config.CORS, exposed []string) *Policy {
	return &Policy{CORS: settings, all: slices.Contains(settings.Origins, "*"), exposed: strings.Join(exposed, ", ")}
}

// Allow sets the response's CORS headers.
func (p *Policy) Allow(ctx *fasthttp.RequestCtx) {
	h := &ctx.Response.Header
	origin := "*"
	if !p.all {
		h.Add(fasthttp.HeaderVary, fasthttp.HeaderOrigin)
		origin = string(ctx.Request.Header.Peek(fasthttp.HeaderOrigin))
		if !slices.ContainsFunc(p.Origins, func(o string) bool { return strings.EqualFold(o, origin) }) {
			return
		}
	}
	h.Set(fasthttp.HeaderAccessControlAllowOrigin, origin)
	h.Set(fasthttp.HeaderAccessControlExposeHeaders, p.exposed)
	if p.Credentials {
		h.Set(fasthttp.HeaderAccessControlAllowCredentials, "true")
	}
}

// Preflight answers the request, after Allow, if it is a preflight. Any header
// is allowed, since a forwarded request carries the application's own.
func (p *Policy) Preflight(ctx *fasthttp.RequestCtx) bool {
	req, h := &ctx.Request.Header, &ctx.Response.Header
	if !ctx.IsOptions() || len(req.Peek(fasthttp.HeaderAccessControlRequestMethod)) == 0 {
		return false
	}
	ctx.SetStatusCode(fasthttp.StatusNoContent)
	if len(h.Peek(fasthttp.HeaderAccessControlAllowOrigin)) > 0 {
		h.Set(fasthttp.HeaderAccessControlAllowMethods, "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS")
		if asked := req.Peek(fasthttp.HeaderAccessControlRequestHeaders); len(asked) > 0 {
			h.SetBytesV(fasthttp.HeaderAccessControlAllowHeaders, asked)
		}
		h.Set(fasthttp.HeaderAccessControlMaxAge, "7200")
		h.Add(fasthttp.HeaderVary, fasthttp.HeaderAccessControlRequestHeaders)
	}
	return true
}

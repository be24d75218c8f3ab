package edge

import (
	"net/http"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/config"
)

// CORS lets pages on other origins call the gateway.
type CORS struct {
	config.CORS
	// Exposed lists the headers that such a page may read.
	Exposed string
}

// allow sets the answer's CORS headers. Of a request that was not understood, the
// origin may be unknown. If only one is allowed, that is then named.
func (c *CORS) allow(x front.Exchange, understood bool) {
	if len(c.Origins) == 0 {
		return
	}
	h, origin := x.Answer(), "*"
	if !slices.Contains(c.Origins, "*") {
		h.Add("Vary", "Origin")
		if origin = x.Header("Origin"); origin == "" && !understood && len(c.Origins) == 1 {
			origin = c.Origins[0]
		}
		if !slices.ContainsFunc(c.Origins, func(o string) bool { return strings.EqualFold(o, origin) }) {
			return
		}
	}
	h.Set("Access-Control-Allow-Origin", origin)
	h.Set("Access-Control-Expose-Headers", c.Exposed)
	if c.Credentials {
		h.Set("Access-Control-Allow-Credentials", "true")
	}
}

// preflight answers the request, after allow, if it is a preflight. Any header is
// allowed, since a forwarded request carries the application's own.
func (c *CORS) preflight(x front.Exchange) bool {
	if !c.isPreflight(x) {
		return false
	}
	if h := x.Answer(); h.Get("Access-Control-Allow-Origin") != "" {
		h.Set("Access-Control-Allow-Methods", "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS")
		if asked := x.List("Access-Control-Request-Headers"); asked != "" {
			h.Set("Access-Control-Allow-Headers", asked)
		}
		h.Set("Access-Control-Max-Age", "7200")
		h.Add("Vary", "Access-Control-Request-Headers")
	}
	x.Send(http.StatusNoContent, nil)
	return true
}

func (c *CORS) isPreflight(x front.Exchange) bool {
	return len(c.Origins) > 0 && x.Method() == http.MethodOptions && x.Header("Access-Control-Request-Method") != ""
}

// Package proxy finds a request's client, and the address that it used, through
// the proxies that the gateway trusts.
package proxy

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"
)

// Trusted lists the networks whose X-Forwarded-* headers are believed.
type Trusted []netip.Prefix

// Parse reads addresses and CIDR ranges.
func Parse(list []string) (Trusted, error) {
	var t Trusted
	for _, text := range list {
		network, err := netip.ParsePrefix(text)
		if addr, notAddr := netip.ParseAddr(text); notAddr == nil {
			network, err = addr.Unmap().Prefix(addr.Unmap().BitLen())
		}
		if err != nil {
			return nil, err
		}
		t = append(t, network)
	}
	return t, nil
}

func (t Trusted) has(addr netip.Addr) bool {
	return slices.ContainsFunc(t, func(network netip.Prefix) bool { return network.Contains(addr) })
}

func peer(ctx *fasthttp.RequestCtx) netip.Addr {
	addr, _ := netip.AddrFromSlice(ctx.RemoteIP())
	return addr.Unmap()
}

// ClientIP returns the nearest address that is not a trusted proxy's. Whatever
// stands further left in X-Forwarded-For is the client's own claim.
func (t Trusted) ClientIP(ctx *fasthttp.RequestCtx) netip.Addr {
	client := peer(ctx)
	if !t.has(client) {
		return client
	}
	for _, line := range slices.Backward(ctx.Request.Header.PeekAll(fasthttp.HeaderXForwardedFor)) {
		for _, hop := range slices.Backward(strings.Split(string(line), ",")) {
			hop = strings.TrimSpace(hop)
			addr, err := netip.ParseAddr(hop)
			if withPort, noPort := netip.ParseAddrPort(hop); noPort == nil {
				addr, err = withPort.Addr(), nil
			}
			if err != nil {
				return client
			}
			if client = addr.Unmap().WithZone(""); !t.has(client) {
				return client
			}
		}
	}
	return client
}

// Origin is the address under which a client reached the gateway.
type Origin struct {
	Scheme, Host string
	// Prefix is the path that a proxy has removed, without a trailing slash.
	Prefix string
}

var (
	validHost   = regexp.MustCompile(`^[\w.:\[\]-]+$`)
	validPrefix = regexp.MustCompile(`^(/[\w.~%-]+)+$`)
)

// Origin returns the request's, as a trusted proxy tells it.
func (t Trusted) Origin(ctx *fasthttp.RequestCtx) Origin {
	o := Origin{Scheme: "http", Host: string(ctx.Host())}
	if ctx.IsTLS() {
		o.Scheme = "https"
	}
	if !t.has(peer(ctx)) {
		return o
	}
	first := func(header string) string {
		value, _, _ := strings.Cut(string(ctx.Request.Header.Peek(header)), ",")
		return strings.TrimSpace(value)
	}
	if scheme := strings.ToLower(first(fasthttp.HeaderXForwardedProto)); scheme == "http" || scheme == "https" {
		o.Scheme = scheme
	}
	if host := first(fasthttp.HeaderXForwardedHost); validHost.MatchString(host) {
		o.Host = host
	}
	if prefix := strings.TrimSuffix(first("X-Forwarded-Prefix"), "/"); validPrefix.MatchString(prefix) {
		o.Prefix = prefix
	}
	return o
}

package fast

import (
	"net"
	"net/netip"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/front"
)

// Mirror returns a fasthttp copy of another server's request, without its body,
// for a program's hooks. The headers that they have set on its response go to the
// real answer when done is called.
func Mirror(x front.Exchange) (ctx *fasthttp.RequestCtx, done func()) {
	var req fasthttp.Request
	req.Header.SetMethod(x.Method())
	req.SetRequestURI((&front.Request{Exchange: x}).URI())
	req.Header.SetHost(x.Host())
	for name, lines := range x.Headers() {
		for _, line := range lines {
			req.Header.Add(name, line)
		}
	}
	ctx = new(fasthttp.RequestCtx)
	ctx.Init(&req, net.TCPAddrFromAddrPort(netip.AddrPortFrom(x.Peer(), 0)), nil)
	ctx.Response.Header.SetNoDefaultContentType(true)
	return ctx, func() {
		for name, value := range ctx.Response.Header.All() {
			if name := string(name); name != fasthttp.HeaderContentLength && name != fasthttp.HeaderContentType {
				x.Answer().Add(name, string(value))
			}
		}
	}
}

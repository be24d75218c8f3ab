package stream

import "github.com/valyala/fasthttp"

// Expect returns a fasthttp.Server.ExpectHandler. For a request with "Expect:
// 100-continue", admit sees the headers and either returns true, or writes a
// whole response and returns false. That response is sent in place of "100
// Continue", the server's Handler is not called, and the close lingers.
//
// The user values and response headers that admit sets are still there for the
// Handler. admit must not touch the body.
func Expect(admit func(*fasthttp.RequestCtx) bool) func(*fasthttp.RequestCtx) int {
	return func(ctx *fasthttp.RequestCtx) int {
		if admit(ctx) {
			return fasthttp.StatusContinue
		}
		// A client need not wait for the answer before it sends.
		ctx.SetUserValue(bodyKey{}, &closer{ctx: ctx, linger: lingerTime, err: ErrEnded})
		return ctx.Response.StatusCode()
	}
}

// NoPrefetch is a fasthttp.Server.HeaderReceived for a streaming server.
// fasthttp reads up to 8 KiB of a body before it calls the Handler, under the
// absolute ReadTimeout. This cuts that to one byte, so that ReadTimeout bounds
// only the headers, and Options all of the body.
func NoPrefetch(*fasthttp.RequestHeader) fasthttp.RequestConfig {
	// A streaming server uses this limit for nothing but the prefetch.
	return fasthttp.RequestConfig{MaxRequestBodySize: 1}
}

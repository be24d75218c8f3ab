package stream

import "github.com/valyala/fasthttp"

// NoPrefetch is a fasthttp.Server.HeaderReceived for a streaming server.
// fasthttp reads up to 8 KiB of a body before it calls the Handler, under the
// absolute ReadTimeout. This cuts that to one byte, so that ReadTimeout bounds
// only the headers, and Options all of the body.
func NoPrefetch(*fasthttp.RequestHeader) fasthttp.RequestConfig {
	// A streaming server uses this limit for nothing but the prefetch.
	return fasthttp.RequestConfig{MaxRequestBodySize: 1}
}

package stream_test

import (
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/front/fronttest"
)

// These tests hold fasthttp, on its own, to what this package assumes of it.

func drain(ctx *fasthttp.RequestCtx) {
	n, err := io.Copy(io.Discard, ctx.RequestBodyStream())
	fmt.Fprintf(ctx, "read %d, %v", n, err)
}

func TestFasthttpParsesFormsUnlessToldNotTo(t *testing.T) {
	const form = "--b\r\nContent-Disposition: form-data; name=a\r\n\r\n1\r\n--b--\r\n"
	for _, disable := range []bool{false, true} {
		addr := serveOn(t, &fasthttp.Server{
			StreamRequestBody: true, DisablePreParseMultipartForm: disable,
			Handler: func(ctx *fasthttp.RequestCtx) { fmt.Fprint(ctx, ctx.Request.IsBodyStream()) },
		}, fronttest.Listen(t))
		dial(t, addr).Send(head("POST /", len(form), "Content-Type: multipart/form-data; boundary=b"), form).
			Want(200, fmt.Sprint(disable))
	}
}

func TestFasthttpEnforcesNoLimit(t *testing.T) {
	addr := serve(t, &fasthttp.Server{MaxRequestBodySize: 100, Handler: drain})
	dial(t, addr).Send(head("POST /", 1<<20)).SendMiB(1, mib).Want(200, "read 1048576, <nil>")
}

func TestFasthttpEndsACutBodyCleanly(t *testing.T) {
	addr := serve(t, &fasthttp.Server{Handler: drain})
	dial(t, addr).Send(head("POST /", 2<<20)).SendMiB(1, mib).HalfClose().Want(200, "read 1048576, <nil>")
}

func TestFasthttpPrefetches8KiB(t *testing.T) {
	addr := serve(t, &fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) { ctx.SetStatusCode(403) }})
	dial(t, addr).Send(head("POST /", 1<<20), strings.Repeat("x", 8<<10)).Want(403)
	dial(t, addr).Send(head("POST /", 1<<20), strings.Repeat("x", 8<<10-1)).HalfClose().Want(400)
}

func TestFasthttpPassesLargeReadsThrough(t *testing.T) {
	var largest atomic.Int64
	addr := serveOn(t, &fasthttp.Server{StreamRequestBody: true, Handler: func(ctx *fasthttp.RequestCtx) {
		io.CopyBuffer(struct{ io.Writer }{io.Discard}, ctx.RequestBodyStream(), make([]byte, 256<<10))
	}}, spy{Listener: fronttest.Listen(t), read: func(n int) { largest.Store(max(largest.Load(), int64(n))) }})
	dial(t, addr).Send(head("POST /", 4<<20)).SendMiB(4, mib).Want(200)
	if largest.Load() != 256<<10 {
		t.Errorf("the largest read asked for %d bytes", largest.Load())
	}
}

func TestFasthttpReadsOneChunkAtATime(t *testing.T) {
	addr := serve(t, &fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) {
		n, _ := ctx.RequestBodyStream().Read(make([]byte, 100))
		fmt.Fprint(ctx, "read ", n)
	}})
	dial(t, addr).Send(head("POST /", -1), fronttest.Chunked("abcdefghi", 3)).Want(200, "read 3")
}

func TestFasthttpReleasesAndReuses(t *testing.T) {
	var body io.Reader
	var path []byte
	addr := serve(t, &fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) {
		if body == nil {
			body, path = ctx.RequestBodyStream(), ctx.Request.Header.RequestURI()
			return
		}
		defer func() { fmt.Fprintf(ctx, "%s %v", path, recover()) }()
		body.Read(make([]byte, 1))
	}})
	c := dial(t, addr)
	c.Send(head("POST /one", 1), "x").Want(200)
	c.Send("GET /two HTTP/1.1\r\nHost: example.com\r\n\r\n").Want(200, "/two", "released body stream")
}

func TestFasthttpReadTimeoutIsAbsolute(t *testing.T) {
	addr := serve(t, &fasthttp.Server{Handler: drain, HeaderReceived: func(*fasthttp.RequestHeader) fasthttp.RequestConfig {
		return fasthttp.RequestConfig{ReadTimeout: 100 * time.Millisecond}
	}})
	c := dial(t, addr).Send(head("POST /", -1))
	for range 15 {
		io.WriteString(c, "1\r\nx\r\n")
		time.Sleep(20 * time.Millisecond)
	}
	c.Want(200, "timeout")
}

func TestFasthttpResetsAClientThatKeepsSending(t *testing.T) {
	addr := serve(t, &fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) { ctx.SetStatusCode(413) }})
	c := dial(t, addr).Send(head("POST /", 200<<20))
	for range 200 {
		if _, err := c.Write(mib); err != nil {
			return
		}
	}
	t.Error("fasthttp took the whole body")
}

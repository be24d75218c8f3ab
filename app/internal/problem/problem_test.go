package problem

import (
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/front/fast"
	"github.com/sluice-gateway/sluice/upload"
)

func TestWrite(t *testing.T) {
	invalid := &upload.ValidationError{Fields: map[string][]upload.Violation{"doc": {{Code: "empty", File: "a", Message: "m"}}}}
	for _, tt := range []struct {
		err    error
		status int
		rest   string
	}{
		{fmt.Errorf("route: %w", upload.Errorf(403, "no", "<b>\"\xff")), 403,
			`"Forbidden","status":403,"code":"no","detail":"\u003cb\u003e\"\ufffd"}`},
		{errors.New("/secret/path"), 500,
			`"Internal Server Error","status":500,"code":"internal_error","detail":"the server failed to handle the request"}`},
		{&upload.Error{Code: "odd"}, 500, `"Internal Server Error","status":500,"code":"odd","detail":""}`},
		{syscall.ENOSPC, 507,
			`"Insufficient Storage","status":507,"code":"insufficient_storage","detail":"the server has no space left for the upload"}`},
		{invalid, 422, `"Unprocessable Entity","status":422,"code":"validation_failed","detail":"field \"doc\": m",` +
			`"errors":{"doc":[{"code":"empty","file":"a","message":"m"}]}}`},
	} {
		var ctx fasthttp.RequestCtx
		h := &ctx.Response.Header
		h.Set("Access-Control-Allow-Origin", "*")
		h.Set("Content-Encoding", "gzip")
		ctx.SetBodyString("old")
		Write(fast.Exchange(&ctx), tt.err)
		if want := `{"type":"about:blank","title":` + tt.rest + "\n"; string(ctx.Response.Body()) != want || h.StatusCode() != tt.status {
			t.Errorf("got %d %s\nwant %d %s", h.StatusCode(), ctx.Response.Body(), tt.status, want)
		}
		if string(h.ContentType()) != ContentType || len(h.ContentEncoding()) > 0 || h.Peek("Access-Control-Allow-Origin") == nil {
			t.Errorf("headers:\n%s", h)
		}
	}
}

func TestRetryAfter(t *testing.T) {
	for _, tt := range []struct {
		status    int
		set, want string
	}{{429, "", "5"}, {503, "", "5"}, {429, "17", "17"}, {413, "", ""}} {
		var ctx fasthttp.RequestCtx
		if tt.set != "" {
			ctx.Response.Header.Set("Retry-After", tt.set)
		}
		Write(fast.Exchange(&ctx), upload.Errorf(tt.status, "busy", "busy"))
		if got := string(ctx.Response.Header.Peek("Retry-After")); got != tt.want {
			t.Errorf("%+v: got %q", tt, got)
		}
	}
}

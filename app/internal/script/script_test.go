package script

import (
	"bytes"
	"io/fs"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/front/fast"
)

func get(t *testing.T, header, value string) *fasthttp.Response {
	t.Helper()
	var ctx fasthttp.RequestCtx
	ctx.Request.Header.Set(header, value)
	if err := Handler()(&front.Request{Exchange: fast.Exchange(&ctx)}); err != nil {
		t.Fatal(err)
	}
	return &ctx.Response
}

func TestEverySourceIsServed(t *testing.T) {
	body := get(t, "Accept", "*/*").Body()
	names, _ := fs.Glob(sources, "*.js")
	for _, name := range names {
		if text, _ := sources.ReadFile(name); !bytes.Contains(body, text) {
			t.Errorf("%s is left out", name)
		}
	}
}

func TestEncodings(t *testing.T) {
	for accept, want := range map[string]string{
		"gzip, deflate, br": "gzip", "br, GZIP;q=0.5": "gzip", "gzip;q=0": "", "gzip;q=0.0, br;q=1": "", "br": "", "": "",
	} {
		got := get(t, "Accept-Encoding", accept)
		body, err := got.BodyUncompressed()
		if coding := string(got.Header.ContentEncoding()); coding != want || err != nil || !bytes.Equal(body, source()) {
			t.Errorf("%q: got %d bytes in the encoding %q, %v", accept, len(body), coding, err)
		}
	}
}

func TestRevalidation(t *testing.T) {
	tag := string(get(t, "Accept", "*/*").Header.Peek("ETag"))
	for held, want := range map[string]int{tag: 304, `"old", ` + tag: 304, "*": 304, `W/"old"`: 200} {
		if got := get(t, "If-None-Match", held); got.StatusCode() != want || (len(got.Body()) == 0) != (want == 304) {
			t.Errorf("%s: got %d with %d bytes", held, got.StatusCode(), len(got.Body()))
		}
	}
}

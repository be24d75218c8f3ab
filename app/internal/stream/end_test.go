package stream_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/problem"
	"github.com/sluice-gateway/sluice/app/internal/stream"
	"github.com/sluice-gateway/sluice/app/internal/stream/streamtest"
	"github.com/sluice-gateway/sluice/upload"
)

func TestClientThatKeepsSendingReadsTheRefusal(t *testing.T) {
	check := func(t *testing.T, c *streamtest.Client) {
		if !c.Want(413, "refused").Close {
			t.Error("the response does not say Connection: close")
		}
		c.WantEOF()
	}
	addr := serve(t, &fasthttp.Server{Handler: counter(stream.Options{})})
	t.Run("length", func(t *testing.T) {
		check(t, dial(t, addr).Send(head("POST /no", 200<<20)).SendMiB(200, mib))
	})
	t.Run("chunked", func(t *testing.T) {
		check(t, dial(t, addr).Send(head("POST /no", -1)).SendMiB(32, fmt.Appendf(nil, "100000\r\n%s\r\n", mib)))
	})
	t.Run("small rest, no keep-alive", func(t *testing.T) {
		c := dial(t, addr).Send(head("POST /no", 100_000, "Connection: close"))
		for range 10 {
			c.Send(string(mib[:10_000]))
			time.Sleep(5 * time.Millisecond)
		}
		check(t, c)
	})
	t.Run("TLS", func(t *testing.T) {
		certs := httptest.NewTLSServer(nil)
		certs.Close()
		addr := serveOn(t, &fasthttp.Server{StreamRequestBody: true, Handler: counter(stream.Options{})},
			tls.NewListener(streamtest.Listen(t), &tls.Config{Certificates: certs.TLS.Certificates}))
		conn, err := tls.Dial("tcp", addr, certs.Client().Transport.(*http.Transport).TLSClientConfig)
		if err != nil {
			t.Fatal(err)
		}
		check(t, streamtest.NewClient(t, conn).Send(head("POST /no", 32<<20)).SendMiB(32, mib))
	})
}

func TestUnreadBytesAreNeverARequest(t *testing.T) {
	addr := serve(t, &fasthttp.Server{Handler: counter(stream.Options{})})
	inner := head("GET /inner", 0)
	for _, size := range []int{1, 1000, 256 << 10 / len(inner), 256<<10/len(inner) + 1, 20_000} {
		body := strings.Repeat(inner, size)
		for length, wire := range map[int]string{len(body): body, -1: streamtest.Chunked(body, 4000)} {
			c := dial(t, addr).Send(head("POST /no", length), wire, head("POST /", 2), "ab")
			closed := c.Want(413, "refused /no").Close
			if closed != (length < 0 || length > 256<<10) {
				t.Errorf("length %d: closed is %v", length, closed)
			}
			if closed {
				c.WantEOF()
			} else {
				c.Want(200, "read 2.")
			}
			c.Close()
		}
	}
}

func TestBodyReadByOthersKeepsTheConnection(t *testing.T) {
	c := dial(t, serve(t, &fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) {
		defer stream.End(ctx)
		drain(ctx)
	}}))
	c.Send(head("POST /", -1), streamtest.Chunked("abc", 1)).Want(200, "read 3")
	for range 2 {
		c.Send(head("POST /", 1<<20)).SendMiB(1, mib).Want(200, "read 1048576")
	}
}

func TestShutdownCutsLingeringShort(t *testing.T) {
	t.Parallel()
	s := &fasthttp.Server{Handler: counter(stream.Options{})}
	c := dial(t, serve(t, s)).Send(head("POST /no", -1))
	c.Want(413)
	go s.Shutdown()
	for start := time.Now(); time.Since(start) < 20*time.Second; time.Sleep(10 * time.Millisecond) {
		if _, err := io.WriteString(c, "1\r\nx\r\n"); err != nil {
			return
		}
	}
	t.Error("the server still lingers")
}

func TestExpect(t *testing.T) {
	addr := serve(t, &fasthttp.Server{
		Handler: counter(stream.Options{}),
		ExpectHandler: stream.Expect(func(ctx *fasthttp.RequestCtx) bool {
			ctx.Response.Header.Set("Access-Control-Allow-Origin", "*")
			err := upload.Limits{MaxRequestSize: 1 << 20}.CheckLength(int64(ctx.Request.Header.ContentLength()))
			if err != nil {
				problem.Write(ctx, err)
			}
			return err == nil
		}),
	})
	const expect = "Expect: 100-continue"
	c := dial(t, addr).Send(head("POST /", 1<<20, expect))
	c.Want(100)
	if c.SendMiB(1, mib).Want(200, "read 1048576.").Header.Get("Access-Control-Allow-Origin") != "*" {
		t.Error("the hook's header is missing from the handler's response")
	}
	for _, sent := range []int{0, 32} { // a client that waits, and one that does not
		c := dial(t, addr).Send(head("POST /", 32<<20, expect)).SendMiB(sent, mib)
		resp := c.Want(413, "request_too_large")
		if !resp.Close || resp.Header.Get("Access-Control-Allow-Origin") != "*" || resp.Header.Get("Content-Type") != problem.ContentType {
			t.Errorf("got %+v", resp)
		}
		c.WantEOF()
	}
}

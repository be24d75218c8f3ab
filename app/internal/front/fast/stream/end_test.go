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

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/front/fast/stream"
	"github.com/sluice-gateway/sluice/app/internal/front/fronttest"
)

func TestClientThatKeepsSendingReadsTheRefusal(t *testing.T) {
	check := func(t *testing.T, c *fronttest.Client) {
		if !c.Want(413, "refused").Close {
			t.Error("the response does not say Connection: close")
		}
		c.WantEOF()
	}
	addr := serve(t, &fasthttp.Server{Handler: counter(front.Pace{})})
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
		addr := serveOn(t, &fasthttp.Server{StreamRequestBody: true, Handler: counter(front.Pace{})},
			tls.NewListener(fronttest.Listen(t), &tls.Config{Certificates: certs.TLS.Certificates}))
		conn, err := tls.Dial("tcp", addr, certs.Client().Transport.(*http.Transport).TLSClientConfig)
		if err != nil {
			t.Fatal(err)
		}
		check(t, fronttest.NewClient(t, conn).Send(head("POST /no", 32<<20)).SendMiB(32, mib))
	})
}

func TestUnreadBytesAreNeverARequest(t *testing.T) {
	addr := serve(t, &fasthttp.Server{Handler: counter(front.Pace{})})
	inner := head("GET /inner", 0)
	for _, size := range []int{1, 1000, 256 << 10 / len(inner), 256<<10/len(inner) + 1, 20_000} {
		body := strings.Repeat(inner, size)
		for length, wire := range map[int]string{len(body): body, -1: fronttest.Chunked(body, 4000)} {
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
	c.Send(head("POST /", -1), fronttest.Chunked("abc", 1)).Want(200, "read 3")
	for range 2 {
		c.Send(head("POST /", 1<<20)).SendMiB(1, mib).Want(200, "read 1048576")
	}
}

func TestShutdownCutsLingeringShort(t *testing.T) {
	t.Parallel()
	s := &fasthttp.Server{Handler: counter(front.Pace{})}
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

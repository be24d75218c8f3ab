package fiberupload_test

import (
	"io"
	"net"
	"net/http/httputil"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/sluice-gateway/sluice/app/fiberupload"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
)

// BenchmarkSmallUpload serves a 4 KiB upload from memory: with Fiber alone, with
// the middleware left idle, and parsed.
func BenchmarkSmallUpload(b *testing.B) {
	req := post("/", strings.Repeat("x", 4<<10))
	req.Header.Set("Content-Length", strconv.FormatInt(req.ContentLength, 10))
	wire, err := httputil.DumpRequest(req, true)
	if err != nil {
		b.Fatal(err)
	}
	chain := []upload.Handler{handlers.Discard{}}
	middleware := fiberupload.New(fiberupload.Config{Handlers: func(*fiber.Ctx) []upload.Handler { return chain }})
	ignore := func(*fiber.Ctx) error { return nil }
	parse := func(c *fiber.Ctx) error {
		if form, err := fiberupload.Form(c); err != nil || form.Files[0].Size != 4<<10 {
			b.Fatal(form, err)
		}
		return nil
	}
	for _, bb := range []struct {
		name  string
		route []fiber.Handler
	}{{"fiber", []fiber.Handler{ignore}}, {"idle", []fiber.Handler{middleware, ignore}}, {"parsed", []fiber.Handler{middleware, parse}}} {
		b.Run(bb.name, func(b *testing.B) {
			app := fiber.New(fiberupload.Streaming(fiber.Config{}))
			app.Post("/", bb.route...)
			app.Handler() // builds the router
			b.ReportAllocs()
			conn := &loopConn{request: wire, left: b.N}
			if err := app.Server().ServeConn(conn); err != nil || conn.left > 0 {
				b.Fatal(err, conn.left)
			}
		})
	}
}

// loopConn sends one request again and again.
type loopConn struct {
	net.Conn
	request, rest []byte
	left          int
}

func (c *loopConn) Read(p []byte) (int, error) {
	if len(c.rest) == 0 {
		if c.left == 0 {
			return 0, io.EOF
		}
		c.rest, c.left = c.request, c.left-1
	}
	n := copy(p, c.rest)
	c.rest = c.rest[n:]
	return n, nil
}

func (*loopConn) Write(p []byte) (int, error)     { return len(p), nil }
func (*loopConn) Close() error                    { return nil }
func (*loopConn) SetReadDeadline(time.Time) error { return nil }

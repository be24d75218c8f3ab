package middleware_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"testing"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/front/fast/stream"
	"github.com/sluice-gateway/sluice/upload"
)

func TestOtherRoutesWorkAsBefore(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		const limit = 1 << 20
		var ran atomic.Int64
		a := k.app(appConfig{bodyLimit: limit})
		a.use(k.new())
		a.post("/upload", k.new(), k.describe)
		a.post("/parse", func(c ctx) error {
			var v struct {
				Name string `json:"name" form:"name"`
			}
			if err := k.bodyParser(c, &v); err != nil {
				return err
			}
			return c.SendString("name=" + v.Name)
		})
		a.post("/value", func(c ctx) error { return c.SendString("name=" + c.FormValue("name")) })
		a.post("/file", func(c ctx) error {
			header, err := c.FormFile("doc")
			if err != nil {
				return err
			}
			f, _ := header.Open()
			defer f.Close()
			content, _ := io.ReadAll(f)
			return c.SendString(sum(string(content)))
		})
		a.post("/body", func(c ctx) error {
			ran.Add(1)
			return c.SendString(sum(string(c.Body())))
		})
		addr := a.start(t)
		c := dial(t, addr)
		for _, frame := range framings {
			content := random(500_000)
			c.Send(frame("POST /parse", `{"name":"x"}`, jsonType)).Want(200, "name=x")
			for _, path := range []string{"POST /parse", "POST /value"} {
				c.Send(frame(path, "name=x", urlencodedType)).Want(200, "name=x")
				c.Send(frame(path, form(file(content), field("name", "x")), multipartType)).Want(200, "name=x")
			}
			c.Send(frame("POST /file", form(file(content)), multipartType)).Want(200, sum(content))
			for _, contentType := range []string{jsonType, urlencodedType, multipartType, "Content-Type: application/offset+octet-stream"} {
				c.Send(frame("POST /body", random(limit), contentType)).Want(200, sum(random(limit)))
				dial(t, addr).Send(frame("POST /body", random(limit+1), contentType)).Want(413, "1 MiB", "BodyLimit")
			}
			for _, path := range []string{"POST /parse", "POST /value", "POST /file"} {
				for _, first := range []string{"name", "_csrf"} {
					dial(t, addr).Send(frame(path, form(field(first, "x"), file(random(limit))), multipartType)).Want(413, "BodyLimit")
				}
			}
		}

		ran.Store(0)
		piece := fmt.Appendf(nil, "100000\r\n%s\r\n", mib)
		flat(t, func() {
			dial(t, addr).Send(head("POST /body", 64<<20, jsonType)).SendMiB(64, mib).Want(413)
			dial(t, addr).Send(head("POST /body", -1, jsonType)).SendMiB(64, piece).Want(413)
			dial(t, addr).Send(head("POST /value", -1, multipartType)).SendMiB(64, piece).Want(413)
		})
		dial(t, addr).Send(head("POST /body", limit, jsonType), random(limit-1)).HalfClose().Want(400, "incomplete_body")
		if ran.Load() != 0 {
			t.Error("a route ran for a body that was too large or cut")
		}
	})
}

// A tus endpoint reads the stream itself, and has its own limits.
func TestTusBodyIsLeftAlone(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		a := k.app(appConfig{bodyLimit: 1000})
		a.use(k.new())
		a.add("PATCH", "/", func(c ctx) error {
			content, err := io.ReadAll(stream.Open(k.requestCtx(c), front.Pace{}))
			return errors.Join(err, c.SendString(sum(string(content))))
		})
		c := dial(t, a.start(t))
		for _, frame := range framings {
			c.Send(frame("PATCH /", random(100_000), "Content-Type: application/offset+octet-stream")).Want(200, sum(random(100_000)))
		}
	})
}

func TestRawRouteOfASubApp(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		sub := k.app(appConfig{plain: true})
		sub.add("PUT", "/files/:name", k.mount(config{Limits: upload.Limits{MaxFileSize: 50_000}}, true), k.describe)
		sub.add("PUT", "/other", k.describe)
		a := k.app(appConfig{bodyLimit: 1000})
		a.use(k.new())
		a.mount("/api", sub.native)
		c := dial(t, a.start(t))
		c.Send(sized("PUT /API/files/a/", random(50_000))).Want(200, "file/a/"+sum(random(50_000)))
		c.Send(sized("PUT /api/files/a", random(50_001))).Want(413, "file_too_large")
		c.Send(sized("PUT /api/other", random(50_000))).Want(413, "BodyLimit")
	})
}

func TestFiberAccessorsAroundForm(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		value := func(c ctx) error {
			if got := c.FormValue("name"); got != "x" {
				return fmt.Errorf("FormValue gave %q", got)
			}
			return c.Next()
		}
		a := k.app(appConfig{})
		a.use(k.new())
		a.post("/before", value, k.describe)
		a.post("/body", step(func(c ctx) error { c.Body(); return nil }), k.describe)
		a.post("/after", step(k.describe), value, k.describe)
		c, content := dial(t, a.start(t)), random(600_000)
		for _, frame := range framings {
			for _, path := range []string{"POST /before", "POST /body", "POST /after"} {
				c.Send(frame(path, form(file(content), field("name", "x")), multipartType)).Want(200, "<name=x doc/a.bin/"+sum(content))
				c.Send(frame(path, "name=x", urlencodedType)).Want(200, "<name=x>")
			}
		}
	})
}

func TestMisuseIsExplained(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		body := form(field("name", "x"), file(random(20_000)))
		a := k.app(appConfig{bodyLimit: 100_000})
		read := step(func(c ctx) error { c.FormValue("name"); return nil })
		a.post("/value", read, k.new(), k.describe)
		a.post("/ordinary", read, k.new(), func(c ctx) error { _, err := c.FormFile("doc"); return err })
		a.post("/partly", step(func(c ctx) error {
			_, err := c.Request().BodyStream().Read(make([]byte, 3))
			return err
		}), k.mount(config{}, true), k.describe)
		a.post("/form", step(k.describe), k.new(), k.describe)
		a.post("/skipped", k.new(config{Next: func(ctx) bool { return true }}), k.describe)
		a.post("/nested", k.new(config{Handlers: func(c ctx) []upload.Handler {
			return []upload.Handler{filter(func([]byte) ([]byte, error) { _, err := k.form(c); return nil, err })}
		}}), k.describe)
		addr := a.start(t)
		for _, frame := range framings {
			for path, want := range map[string]string{
				"/value": "body_consumed", "/partly": "body_consumed",
				"/form": "middleware_missing", "/skipped": "middleware_missing", "/nested": "still_parsing",
			} {
				dial(t, addr).Send(frame("POST "+path, body, multipartType)).Want(500, want)
			}
			dial(t, addr).Send(frame("POST /ordinary", body, multipartType)).Want(200)
			large := random(200_000)
			dial(t, addr).Send(frame("POST /value", form(file(large)), multipartType)).Want(500, "body_consumed")
		}

		for _, setup := range []appConfig{{plain: true}, {plain: true, noPreParse: true}} {
			a := k.app(setup)
			a.post("/", k.new(), k.describe)
			c := dial(t, a.start(t))
			for _, frame := range framings {
				c.Send(frame("POST /", "name=x", urlencodedType)).Want(200, "<name=x>")
				if c.Send(frame("POST /", body, multipartType)); setup.noPreParse {
					c.Want(200, sum(random(20_000)))
				} else {
					c.Want(500, "not_streaming", "Streaming(config)")
				}
			}
		}
	})
}

func TestBehindCORSAndLimiter(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		a := k.app(appConfig{})
		a.use(k.new(), k.recover(), k.cors(), k.limiter())
		a.post("/", k.new(config{Limits: upload.Limits{MaxFileSize: 1 << 20}}), k.describe)
		addr := a.start(t)
		for _, tt := range [][2]int{{1, 200}, {32, 413}, {32, 429}} {
			c := dial(t, addr).Send(head("POST /", len(form(file("")))+tt[0]<<20, multipartType, "Origin: https://example.org"), fileStart)
			if got := c.SendMiB(tt[0], mib).Send("\r\n", formEnd).Want(tt[1]); got.Header.Get("Access-Control-Allow-Origin") != "*" {
				t.Errorf("the %d has no CORS header", got.Status)
			}
		}
	})
}

const cookie = "Cookie: csrf_=" + token

// csrfApp serves uploads behind csrf, with a handler that the route sets.
func csrfApp(t *testing.T, k kit, stock, use bool, got *atomic.Int64, answer func(ctx) error) string {
	a := k.app(appConfig{bodyLimit: 100_000})
	if use {
		a.use(k.new())
	}
	a.use(k.csrf(stock))
	a.add("GET", "/", func(ctx) error { return nil })
	route := step(func(c ctx) error { return k.prepend(c, count(got)) })
	a.post("/", k.new(), route, answer)
	a.post("/bare", route, answer)
	a.post("/ordinary", func(c ctx) error { return c.SendString("name=" + c.FormValue("name")) })
	addr := a.start(t)
	dial(t, addr).Send(head("GET /", 0)).Want(200)
	return addr
}

func TestCSRFTokenInAField(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		for _, tt := range []struct{ stock, use bool }{{true, true}, {false, true}, {false, false}} {
			var got atomic.Int64
			addr := csrfApp(t, k, tt.stock, tt.use, &got, func(c ctx) error {
				if _, err := k.form(c); err == nil && c.FormValue("z") != "2" {
					t.Error("FormValue lacks the last field")
				}
				return k.describe(c)
			})
			for _, frame := range framings {
				for _, size := range []int{10, 300_000} {
					doc := file(random(size))
					for _, parts := range [][]string{{"@", doc}, {field("a", "1"), doc, "@"}, {doc, "@", doc}} {
						post := func(path, tokenField string, status int, texts ...string) {
							t.Helper()
							var body string
							for _, part := range parts {
								if part == "@" {
									part = tokenField
								}
								body += part
							}
							got.Store(0)
							c := dial(t, addr).Send(frame(path, form(body, field("z", "2")), multipartType, cookie))
							c.Want(status, texts...)
							c.Close()
							if (got.Load() > 0) != (status == 200) {
								t.Fatalf("%+v: the handler got %d bytes of a %d", tt, got.Load(), status)
							}
						}
						post("POST /", field("_csrf", token), 200, "z=2 doc/a.bin/"+sum(random(size)))
						post("POST /", field("_csrf", "wrong"), 403)
						post("POST /", "", 403)
						if tt.use && (!tt.stock || size == 10 || parts[0] == "@") {
							post("POST /bare", field("_csrf", token), 200, sum(random(size)))
							post("POST /bare", field("_csrf", "wrong"), 403)
						}
					}
				}
				for body, contentType := range map[string]string{
					form(file("x"), field("_csrf", token), field("name", "x")): multipartType, "name=x&_csrf=" + token: urlencodedType,
				} {
					dial(t, addr).Send(frame("POST /ordinary", body, contentType, cookie)).Want(200, "name=x")
				}
			}
		}
	})
}

func TestCSRFKeepsMemoryFlat(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		for _, stock := range []bool{true, false} {
			var got atomic.Int64
			addr := csrfApp(t, k, stock, true, &got, func(c ctx) error {
				taped, _ := os.ReadDir(os.TempDir())
				k.replace(c, count(&got))
				if _, err := k.form(c); err != nil {
					return err
				}
				return c.SendString(fmt.Sprint("taped ", len(taped)))
			})
			const size = 40
			tokenField := field("_csrf", token)
			start := head("POST /", len(form(tokenField, file("")))+size<<20, multipartType, cookie)
			flat(t, func() {
				dial(t, addr).Send(start, tokenField, fileStart).SendMiB(size, mib).Send("\r\n", formEnd).Want(200, "taped 0")
				dial(t, addr).Send(start, fileStart).SendMiB(size, mib).Send("\r\n", tokenField, formEnd).Want(200, "taped 1")
			})
			if got.Load() != 2*size<<20 {
				t.Errorf("the handler got %d bytes", got.Load())
			}
			// A wrong token that comes first is refused without waiting for the file.
			dial(t, addr).Send(start, field("_csrf", "wrong"), fileStart, random(10_000)).Want(403)
		}
	})
}

func TestFieldChoosesTheChain(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		a := k.app(appConfig{})
		a.post("/", k.new(config{Limits: upload.Limits{MaxFileSize: 1 << 20}}), func(c ctx) error {
			for _, name := range []string{"first", "missing", "last"} {
				value, err := k.field(c, name)
				if err != nil {
					return err
				}
				k.prepend(c, tag(value))
			}
			return k.describe(c)
		})
		addr := a.start(t)
		dial(t, addr).Send(sized("POST /", form(field("first", "1"), file("-"), field("last", "2")), multipartType)).Want(200, sum("-21"))
		dial(t, addr).Send(chunked("POST /", form(file(random(6<<20))), multipartType)).Want(413, "file_too_large")
	})
}

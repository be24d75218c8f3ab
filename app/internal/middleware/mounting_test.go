package middleware_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	fiber2 "github.com/gofiber/fiber/v2"
	log2 "github.com/gofiber/fiber/v2/log"
	fiber3 "github.com/gofiber/fiber/v3"

	up3 "github.com/sluice-gateway/sluice/app/fiber3upload"
	up2 "github.com/sluice-gateway/sluice/app/fiberupload"
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/front/fast/stream"
	"github.com/sluice-gateway/sluice/upload"
)

const (
	binaryType = "Content-Type: application/octet-stream"
	tusType    = "Content-Type: application/offset+octet-stream"
	expect     = "Expect: 100-continue"
)

// mountings each give an app the upload route POST /up/load, and call others to
// add the rest.
var mountings = map[string]func(k kit, a app, others func(app)){
	"first":     func(k kit, a app, others func(app)) { a.use(k.new()); others(a); a.post("/up/load", k.describe) },
	"last":      func(k kit, a app, others func(app)) { others(a); a.use(k.new()); a.post("/up/load", k.describe) },
	"one route": func(k kit, a app, others func(app)) { a.post("/up/load", k.new(), k.describe); others(a) },
	"wrapped":   func(k kit, a app, others func(app)) { a.post("/up/load", k.wrap(k.new()), k.describe); others(a) },
	"group": func(k kit, a app, others func(app)) {
		a.group("/up", k.new())
		a.post("/up/load", k.describe)
		others(a)
	},
	"sub-apps": func(k kit, a app, others func(app)) {
		up, rest := k.app(appConfig{}), k.app(appConfig{plain: true})
		up.use(k.new())
		up.post("/load", k.describe)
		others(rest)
		a.mount("/up", up.native)
		a.mount("/", rest.native)
	},
	"skipped": func(k kit, a app, others func(app)) {
		a.use(k.new(config{Next: func(c ctx) bool { return string(c.Request().URI().Path()) != "/up/load" }}))
		a.post("/up/load", k.describe)
		others(a)
	},
	"none": func(_ kit, a app, others func(app)) { others(a) },
}

func TestEveryMountingKeepsBodyLimit(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		const limit = 100_000
		for name, mounting := range mountings {
			t.Run(name, func(t *testing.T) {
				var ran, largest atomic.Int64
				a := k.app(appConfig{bodyLimit: limit})
				mounting(k, a, func(a app) {
					a.post("/body", func(c ctx) error {
						ran.Add(1)
						body := c.Body()
						largest.Store(max(largest.Load(), int64(len(body))))
						return c.SendString(sum(string(body)))
					})
					a.post("/file", func(c ctx) error {
						f, err := c.FormFile("doc")
						if err != nil {
							return err
						}
						return c.SendString(fmt.Sprint(f.Size, " bytes"))
					})
				})
				addr := a.start(t)
				// The very first request is held to the limit, and reaches no route.
				dial(t, addr).Send(sized("POST /body", random(limit+1), jsonType)).Want(413)
				if hidden := name == "skipped" || name == "last"; !hidden && ran.Load() > 0 {
					t.Error("the route ran")
				}
				c := dial(t, addr)
				for _, frame := range framings {
					for _, contentType := range []string{jsonType, binaryType, multipartType, tusType} {
						dial(t, addr).Send(frame("POST /body", random(limit+1), contentType)).Want(413)
						c.Send(frame("POST /body", random(limit), contentType)).Want(200, sum(random(limit)))
					}
					large := form(file(random(3 * limit)))
					dial(t, addr).Send(frame("POST /file", large, multipartType)).Want(413)
					c.Send(frame("POST /file", form(file(random(limit/2))), multipartType)).Want(200, "50000 bytes")
					if name != "none" {
						c.Send(frame("POST /up/load", large, multipartType)).Want(200, sum(random(3*limit)))
					}
				}
				dial(t, addr).Send(head("POST /body", limit, jsonType), random(limit-1)).HalfClose().Want(400, "incomplete_body")
				if largest.Load() > limit {
					t.Errorf("the route got %d bytes", largest.Load())
				}
			})
		}
	})
}

func TestBodiesThatAreLeftToTheirRoutes(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		drain := func(open func(ctx) io.Reader) func(ctx) error {
			return func(c ctx) error {
				content, err := io.ReadAll(open(c))
				if err != nil {
					return err
				}
				return c.SendString(sum(string(content)))
			}
		}
		own := drain(func(c ctx) io.Reader { return c.Request().BodyStream() })
		a := k.app(appConfig{bodyLimit: 50_000})
		a.group("/skipped", k.new(config{Next: func(ctx) bool { return true }}))
		a.post("/skipped/stream", own)
		a.post("/stream", own)
		a.post("/tus", drain(func(c ctx) io.Reader { return stream.Open(k.requestCtx(c), front.Pace{}) }))
		a.post("/wrapped", k.wrap(k.mount(config{}, true)), k.describe)
		a.post("/signed", step(func(c ctx) error { c.Body(); return nil }), k.new(), k.describe)
		addr, small, large := a.start(t), random(40_000), random(200_000)
		c := dial(t, addr)
		for _, frame := range framings {
			c.Send(frame("POST /skipped/stream", large, jsonType)).Want(200, sum(large))
			c.Send(frame("POST /tus", large, tusType)).Want(200, sum(large))
			c.Send(frame("POST /wrapped", large, binaryType)).Want(200, sum(large))
			c.Send(frame("POST /signed", form(file(small)), multipartType)).Want(200, sum(small))
			for _, contentType := range []string{jsonType, binaryType} {
				c.Send(frame("POST /stream", small, contentType)).Want(200, sum(small))
				dial(t, addr).Send(frame("POST /stream", large, contentType)).Want(413, "BodyLimit")
			}
		}
	})
}

func TestABrowserCanReadTheRefusal(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		for want, orders := range map[string][][]any{
			"*": {{k.new(), k.cors()}, {k.cors(), k.new()}, {k.cors()}},
			"":  {{k.new()}},
		} {
			for _, order := range orders {
				a := k.app(appConfig{bodyLimit: 1000})
				a.use(order...)
				a.post("/", func(ctx) error { t.Error("the route ran"); return nil })
				addr := a.start(t)
				for _, frame := range framings {
					got := dial(t, addr).Send(frame("POST /", random(20_000), jsonType, "Origin: https://example.org")).Want(413)
					if origin := got.Header.Get("Access-Control-Allow-Origin"); origin != want {
						t.Errorf("the allowed origin is %q, want %q", origin, want)
					}
				}
			}
		}
	})
}

func TestExpect(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		var ran atomic.Int64
		small := k.new(config{Limits: upload.Limits{MaxRequestSize: 10}})
		a := k.app(appConfig{bodyLimit: 1000})
		a.use(step(func(ctx) error { ran.Add(1); return nil }))
		a.post("/", k.new(), k.describe)
		a.add("PUT", "/a", k.mount(config{}, true), k.describe)
		a.post("/private", func(ctx) error { return k.newError(401) }, k.new(), k.describe)
		a.post("/raised", small, step(func(c ctx) error { return k.setLimits(c, upload.Limits{MaxRequestSize: 1 << 20}) }), k.describe)
		a.post("/token", k.new(), step(func(c ctx) error { return c.SendString(c.FormValue("_csrf")) }), k.describe)
		a.post("/greedy", k.new(), step(func(c ctx) error { _, err := k.field(c, "_csrf"); return err }),
			func(c ctx) error { return c.SendString(sum(string(c.Body()))) })
		a.post("/impatient", k.new(config{IdleTimeout: 50 * time.Millisecond}), k.describe)
		addr := a.start(t)
		for request, status := range map[string]int{"POST /": 413, "PUT /a": 413, "POST /private": 401} {
			c := dial(t, addr).Send(head(request, 1<<31-1, multipartType, expect))
			c.Want(status)
			c.WantEOF()
		}
		dial(t, addr).Send(head("POST /other", 1001, jsonType, expect)).Want(413, "BodyLimit")
		dial(t, addr).Send(head("POST /", 1<<31-1, multipartType, expect)).SendMiB(16, mib).Want(413, "request_too_large")

		c, content := dial(t, addr), random(300_000)
		body := form(field("_csrf", token), file(content))
		for _, request := range []string{"POST /", "POST /raised", "POST /token"} {
			ran.Store(0)
			c.Send(head(request, len(body), multipartType, expect)).Want(100)
			c.Send(body).Want(200, sum(content))
			c.Send(sized(request, body, multipartType, expect)).Want(100) // a client that does not wait
			c.Want(200, sum(content))
			if ran.Load() != 2 {
				t.Errorf("%s: two requests ran the app %d times", request, ran.Load())
			}
		}
		c.Send(sized("POST /greedy", body, multipartType, expect)).Want(100)
		c.Want(413, "BodyLimit")
		for _, sent := range []int{0, 100, 20_000} {
			c := dial(t, addr).Send(head("POST /", len(body), multipartType, expect))
			c.Want(100)
			if answer := c.Send(body[:sent]).HalfClose().Rest(); answer != "" && !strings.HasPrefix(answer, "HTTP/1.1 400") {
				t.Errorf("a body cut after %d bytes got %q", sent, answer)
			}
		}
		c = dial(t, addr).Send(head("POST /impatient", len(body), multipartType, expect))
		c.Want(100)
		if answer := c.Rest(); answer != "" && !strings.HasPrefix(answer, "HTTP/1.1 408") {
			t.Errorf("a silent client got %q", answer)
		}
	})
}

type views struct{ loads int }

func (v *views) Load() error                                  { v.loads++; return nil }
func (*views) Render(io.Writer, string, any, ...string) error { return nil }

func TestStreamingLeavesViewsAlone(t *testing.T) {
	v := new(views)
	if fiber2.New(up2.Streaming(up2.Streaming(fiber2.Config{Views: v}))).Config().Views != v ||
		fiber3.New(up3.Streaming(fiber3.Config{Views: v})).Config().Views != v || v.loads != 2 {
		t.Errorf("the host's Views were replaced, or loaded %d times for two apps", v.loads)
	}
	if fiber2.New(up2.Streaming(fiber2.Config{})).Config().Views != nil || fiber3.New(up3.Streaming(fiber3.Config{})).Config().Views != nil {
		t.Error("an app without Views has some")
	}
}

func TestOneConfigGuardsEveryApp(t *testing.T) {
	config := up2.Streaming(fiber2.Config{BodyLimit: 10})
	for range 2 {
		resp, err := fiber2.New(config).Post("/", func(c *fiber2.Ctx) error { return c.Send(c.Body()) }).(*fiber2.App).
			Test(httptest.NewRequest("POST", "/", strings.NewReader("eleven byte")), -1)
		if err != nil || resp.StatusCode != 413 {
			t.Fatal(resp, err)
		}
	}
}

func TestAProgramIsToldIfItRunsUnguarded(t *testing.T) {
	var logged bytes.Buffer
	log2.SetOutput(&logged)
	defer log2.SetOutput(io.Discard)
	config := up2.Streaming(fiber2.Config{})
	hook := config.Views
	config.Views = new(views)
	fiber2.New(config).Post("/", up2.New())
	if !strings.Contains(logged.String(), "set Views before calling Streaming") {
		t.Errorf("logged %q", &logged)
	}

	defer func() {
		if cause := fmt.Sprint(recover()); !strings.Contains(cause, "app.Use(New())") {
			t.Errorf("with no app to be found, got %s", cause)
		}
	}()
	hook.Load()
}

func TestCheckTempDir(t *testing.T) {
	dir := t.TempDir()
	if err := up2.CheckTempDir(dir); err != nil {
		t.Error(err)
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("left %v", left)
	}
	blocked := filepath.Join(dir, "file")
	os.WriteFile(blocked, nil, 0o600)
	if err := up3.CheckTempDir(blocked); err == nil || !strings.Contains(err.Error(), blocked) {
		t.Errorf("got %v", err)
	}
}

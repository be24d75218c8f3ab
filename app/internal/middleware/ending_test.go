package middleware_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/front/fast/stream"
	"github.com/sluice-gateway/sluice/app/internal/problem"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
)

func onDisk(ctx) []upload.Handler { return handlers.Default(handlers.DefaultConfig{MaxMemory: -1}) }

func TestRefusalReachesAClientThatKeepsSending(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		a := k.app(appConfig{})
		a.post("/limit", k.new(config{Limits: upload.Limits{MaxFileSize: 1 << 20, MaxRequestSize: 1 << 30}}), k.describe)
		a.post("/early", func(ctx) error { return k.newError(401) }, k.new(), k.describe)
		a.post("/unread", k.new(), func(ctx) error { return nil })
		addr := a.start(t)
		for path, status := range map[string]int{"/limit": 413, "/early": 401, "/unread": 200, "/missing": 404} {
			c := dial(t, addr).Send(head("POST "+path, 65<<20, multipartType), fileStart).SendMiB(64, mib)
			c.Want(status)
			c.WantEOF()
		}
	})
}

func TestUnreadFormAndTheNextRequest(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		a := k.app(appConfig{})
		a.use(k.new())
		a.post("/unread", func(c ctx) error { return c.SendString("unread") })
		a.post("/drop", k.new(config{Handlers: chain(failing(upload.ErrDropConnection))}), k.describe)
		a.post("/stop", k.new(config{Handlers: chain(failing(upload.ErrStopUpload))}), k.describe)
		a.post("/", k.describe)
		addr, next := a.start(t), sized("POST /", "next=1", urlencodedType)
		for _, tt := range []struct {
			path   string
			frame  framing
			count  int
			closed bool
		}{
			{"/unread", sized, 1, false}, {"/unread", sized, 1000, false}, {"/unread", sized, 10_000, true},
			{"/unread", chunked, 1, true}, {"/drop", sized, 1, true}, {"/stop", chunked, 10_000, false},
		} {
			body := form(file(strings.Repeat(sized("POST /", "inner=1", urlencodedType), tt.count)))
			c := dial(t, addr).Send(tt.frame("POST "+tt.path, body, multipartType), next)
			if c.Want(200).Close != tt.closed {
				t.Fatalf("%+v: wrong ending", tt)
			} else if tt.closed {
				c.WantEOF()
			} else {
				c.Want(200, "<next=1>")
			}
		}
	})
}

func TestClientVanishesAtEveryByte(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		for _, prefetch := range []bool{true, false} {
			var accepted atomic.Int64
			a := k.app(appConfig{})
			if !prefetch {
				a.server.HeaderReceived = stream.NoPrefetch
			}
			accept := func(c ctx) error {
				_, err := k.form(c)
				if err == nil {
					accepted.Add(1)
				}
				return err
			}
			a.post("/", k.new(config{Handlers: onDisk}), accept)
			a.add("PUT", "/a", k.mount(config{Handlers: onDisk}, true), accept)
			addr := a.start(t)
			for _, frame := range framings {
				for _, request := range []string{frame("POST /", form(file("content")), multipartType), frame("PUT /a", "content")} {
					for n := 1; n < len(request); n++ {
						c := dial(t, addr).Send(request[:n]).HalfClose()
						if answer := c.Rest(); accepted.Load() != 0 || (answer != "" && !strings.HasPrefix(answer, "HTTP/1.1 400")) {
							t.Fatalf("%q was answered with %q", request[:n], answer)
						}
						c.Close()
					}
					dial(t, addr).Send(request).Want(200)
					accepted.Store(0)
				}
			}
		}
	})
}

func TestDisconnectMidFileLeavesNothing(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		a := k.app(appConfig{})
		a.post("/", k.new(), k.describe)
		c := dial(t, a.start(t)).Send(head("POST /", 100<<20, multipartType), fileStart).SendMiB(4, mib)
		for start := time.Now(); ; time.Sleep(time.Millisecond) {
			if files, _ := os.ReadDir(os.TempDir()); len(files) > 0 {
				break
			} else if time.Since(start) > 30*time.Second {
				t.Fatal("no temporary file appeared")
			}
		}
		c.Close()
	})
}

func TestSlowAndSilentClients(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		const timeout = 500 * time.Millisecond
		a := k.app(appConfig{readTimeout: timeout})
		a.post("/", k.new(config{Handlers: onDisk, IdleTimeout: timeout}), k.describe)
		a.post("/rate", k.new(config{Handlers: onDisk, IdleTimeout: timeout, MinRate: 1 << 20}), k.describe)
		addr, content := a.start(t), random(10_000)
		body := form(file(content))
		start, rest := body[:len(body)-40], body[len(body)-40:]
		silent := dial(t, addr).Send(head("POST /", len(body), multipartType), start)
		steady := dial(t, addr).Send(head("POST /", len(body), multipartType), start)
		trickler := dial(t, addr).Send(head("POST /rate", len(body), multipartType), start)
		for i := range len(rest) {
			steady.Send(rest[i : i+1])
			io.WriteString(trickler, rest[i:i+1])
			time.Sleep(timeout / 25)
		}
		steady.Want(200, sum(content))
		silent.Want(408, "idle_timeout")
		trickler.Want(408, "too_slow")
	})
}

func TestPanics(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		bomb := filter(func(b []byte) ([]byte, error) {
			if string(b) == "boom" {
				panic("in a handler")
			}
			return b, nil
		})
		route := step(func(c ctx) error { return k.prepend(c, bomb) })
		for _, order := range [][]any{{k.recover(), k.new(config{Handlers: onDisk})}, {k.new(config{Handlers: onDisk}), k.recover()}} {
			a := k.app(appConfig{})
			a.use(order...)
			a.post("/handler", route, k.describe)
			a.post("/route", step(k.describe), func(ctx) error { panic("in the route") })
			a.post("/", k.describe)
			c := dial(t, a.start(t))
			for _, path := range []string{"/handler", "/route"} {
				c.Send(sized("POST "+path, form(file("kept"), file("boom")), multipartType)).Want(500)
				if files, _ := os.ReadDir(os.TempDir()); len(files) > 0 {
					t.Errorf("%s left %v", path, files)
				}
			}
			c.Send(sized("POST /", form(file("x")), multipartType)).Want(200)
		}
	})
}

func TestErrorsAreProblemDocuments(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		for _, setup := range []appConfig{{}, {plain: true, stream: true, noPreParse: true}} {
			a := k.app(setup)
			a.use(k.new())
			a.post("/", k.describe)
			a.post("/invalid", func(c ctx) error {
				form, _ := k.form(c)
				return fmt.Errorf("check: %w", form.Validate(upload.Rules{"photo": {Required: true}}))
			})
			for path, err := range map[string]error{"/full": syscall.ENOSPC, "/secret": errors.New("secret"), "/fiber": k.newError(418)} {
				a.post(path, k.new(config{Handlers: chain(failing(err))}), k.describe)
			}
			a.post("/own", func(ctx) error { return errors.New("the route's own") })
			c, body := dial(t, a.start(t)), form(file("x"))
			if got := c.Send(sized("POST /", "x", multipartType)).Want(400, `"code":"boundary_not_found"`); got.Header.Get("Content-Type") != problem.ContentType {
				t.Errorf("got %+v", got)
			}
			c.Send(sized("POST /invalid", body, multipartType)).Want(422, `"errors":{"photo":[{"code":"required"`)
			c.Send(sized("POST /full", body, multipartType)).Want(507, "insufficient_storage")
			if got := c.Send(sized("POST /secret", body, multipartType)).Want(500, "internal_error"); strings.Contains(got.Body, "secret") {
				t.Errorf("got %s", got.Body)
			}
			c.Send(sized("POST /fiber", body, multipartType)).Want(418)
			c.Send(sized("POST /own", body, multipartType)).Want(500, "the route's own")
		}
	})
}

func TestHostErrorHandler(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		for _, setup := range []appConfig{{}, {plain: true, stream: true, noPreParse: true}} {
			seen := make(chan error, 4)
			setup.errorHandler = func(c ctx, err error) error {
				seen <- err
				switch string(c.Request().URI().QueryString()) {
				case "knows":
					c.Response().SetStatusCode(upload.AsError(err).Status)
					return c.SendString("the host's page")
				case "generic":
					c.Response().SetStatusCode(500)
					return c.SendString("oops")
				}
				return nil
			}
			a := k.app(setup)
			a.post("/", k.new(config{Limits: upload.Limits{MaxFileSize: 1}}), k.describe)
			c := dial(t, a.start(t))
			for query, want := range map[string]string{"knows": "the host's page", "generic": "file_too_large", "logs": "file_too_large"} {
				c.Send(sized("POST /?"+query, form(file("xx")), multipartType)).Want(413, want)
				if len(seen) != 1 || upload.AsError(<-seen).Code != "file_too_large" {
					t.Errorf("%s: the host did not see the error once", query)
				}
			}
		}
	})
}

// A timeout middleware ends the request while its route still parses.
func TestRouteOutlivesTheRequest(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		started, result := make(chan struct{}, 1), make(chan error, 1)
		signal := filter(func(b []byte) ([]byte, error) {
			select {
			case started <- struct{}{}:
			default:
			}
			return b, nil
		})
		a := k.app(appConfig{})
		a.post("/", k.new(config{Handlers: onDisk}), func(c ctx) error {
			k.prepend(c, signal)
			go func() {
				_, err := k.form(c)
				result <- err
			}()
			<-started
			return k.newError(408)
		})
		dial(t, a.start(t)).Send(head("POST /", 9<<20, multipartType), fileStart).SendMiB(1, mib).Want(408)
		if err := <-result; upload.AsError(err).Code != "request_ended" {
			t.Errorf("the route got %v", err)
		}
	})
}

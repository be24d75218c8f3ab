package tus_test

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gofiber/fiber/v2"
	fiber3 "github.com/gofiber/fiber/v3"
	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/fiber3upload"
	"github.com/sluice-gateway/sluice/app/fiberupload"
	"github.com/sluice-gateway/sluice/app/tus"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/handlers/sniff"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// hosts mount a Server at /api/tus, behind middleware that knows the user.
var hosts = map[string]func(*tus.Server, net.Listener){
	"fiber v2": func(s *tus.Server, l net.Listener) {
		app := fiber.New(fiberupload.Streaming(fiber.Config{DisableStartupMessage: true}))
		api := app.Group("/api", func(c *fiber.Ctx) error { c.Locals("user", c.Get("X-User")); return c.Next() })
		api.All("/tus/*", func(c *fiber.Ctx) error { s.Serve(c.Context()); return nil })
		app.Listener(l)
	},
	"fiber v3": func(s *tus.Server, l net.Listener) {
		app := fiber3.New(fiber3upload.Streaming(fiber3.Config{}))
		api := app.Group("/api", func(c fiber3.Ctx) error { c.Locals("user", c.Get("X-User")); return c.Next() })
		api.All("/tus/*", func(c fiber3.Ctx) error { s.Serve(c.RequestCtx()); return nil })
		app.Listener(l, fiber3.ListenConfig{DisableStartupMessage: true})
	},
	"net/http": func(s *tus.Server, l net.Listener) {
		http.Serve(l, http.StripPrefix("/api", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			s.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), userKey{}, r.Header.Get("X-User"))))
		})))
	},
	"fasthttp without streaming": func(s *tus.Server, l net.Listener) {
		fasthttp.Serve(l, func(c *fasthttp.RequestCtx) {
			c.SetUserValue("user", string(c.Request.Header.Peek("X-User")))
			s.Serve(c)
		})
	},
}

type userKey struct{}

type client struct {
	*testing.T
	base string
	disk *storage.Disk
}

func start(t *testing.T, host string, cfg tus.Config) client {
	disk, err := storage.OpenDisk(t.TempDir(), storage.DiskOptions{NoSync: true})
	if err != nil {
		t.Fatal(err)
	}
	cfg.Storage = disk
	server, err := tus.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go hosts[host](server, listener)
	t.Cleanup(func() { listener.Close(); server.Close(); disk.Close() })
	return client{t, "http://" + listener.Addr().String(), disk}
}

func (c client) do(status int, method, path string, body []byte, headers ...string) (http.Header, []byte) {
	c.Helper()
	req, _ := http.NewRequest(method, c.base+path, bytes.NewReader(body))
	req.Header = http.Header{"Tus-Resumable": {"1.0.0"}, "Content-Type": {"application/offset+octet-stream"}, "X-User": {"ann"}}
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		c.Fatal(err)
	}
	defer resp.Body.Close()
	got, _ := io.ReadAll(resp.Body)
	if resp.StatusCode != status {
		c.Fatalf("%s %s: status %d, want %d: %.200s", method, path, resp.StatusCode, status, got)
	}
	return resp.Header, got
}

func TestMounted(t *testing.T) {
	data := bytes.Repeat([]byte("some text\n"), 100_000)
	size := strconv.Itoa(len(data))
	for host := range hosts {
		t.Run(host, func(t *testing.T) {
			completed := make(chan *upload.Form, 2)
			c := start(t, host, tus.Config{
				MaxFileSize: int64(len(data)),
				Rules:       upload.Rules{"file": {Extensions: []string{"txt"}}},
				Authorize: func(c *fasthttp.RequestCtx) (string, error) {
					if r := tus.HTTPRequest(c); r != nil {
						c.SetUserValue("user", r.Context().Value(userKey{}))
					}
					c.Response.Header.Set("X-Seen", string(c.Request.Header.Peek("X-User")))
					if user := c.UserValue("user").(string); user != "" {
						return strings.Clone(user), nil
					}
					return "", upload.Errorf(401, "unauthorized", "who are you?")
				},
				Handlers: func(_ *fasthttp.RequestCtx, store *handlers.Store) []upload.Handler {
					return []upload.Handler{&sniff.Handler{Allow: []string{"text/*"}}, store}
				},
				OnComplete: func(_ *fasthttp.RequestCtx, form *upload.Form) error { completed <- form; return nil },
			})
			const meta, txt = "Upload-Metadata", "filename YS50eHQ="
			c.do(204, "OPTIONS", "/api/tus/", nil, "X-User", "")
			c.do(401, "POST", "/api/tus/", nil, "Upload-Length", size, meta, txt, "X-User", "")
			c.do(413, "POST", "/api/tus/", nil, "Upload-Length", size+"0", meta, txt)
			c.do(422, "POST", "/api/tus/", nil, "Upload-Length", size)
			c.do(415, "POST", "/api/tus/", []byte("%PDF-1.7"), "Upload-Length", "8", meta, txt)

			h, _ := c.do(201, "POST", "/api/tus", data[:10], "Upload-Length", size, meta, txt)
			url := h.Get("Location")
			if h.Get("X-Seen") != "ann" {
				t.Errorf("the hook's header is lost: %v", h)
			}
			c.do(404, "HEAD", url, nil, "X-User", "bob")
			c.do(204, "PATCH", url, data[10:], "Upload-Offset", "10")
			if _, got := c.do(200, "GET", url, nil); !bytes.Equal(got, data) {
				t.Error("the download differs")
			}
			if file := (<-completed).File("file"); url != "/api/tus/"+file.ID || file.Name != "a.txt" || len(completed) > 0 {
				t.Errorf("%s completed as %+v", url, file)
			}
		})
	}
}

func TestPublicURLAndExpiry(t *testing.T) {
	c := start(t, "fiber v2", tus.Config{PublicURL: "https://example.com/x/", ExpireAfter: 50 * time.Millisecond})
	h, _ := c.do(201, "POST", "/api/tus/", nil, "Upload-Length", "1")
	id, ok := strings.CutPrefix(h.Get("Location"), "https://example.com/x/")
	if !ok || !storage.IsID(id) {
		t.Fatalf("Location: %s", h.Get("Location"))
	}
	for deadline := time.Now().Add(20 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		p, err := c.disk.OpenPartial(context.Background(), id)
		if err != nil {
			break
		}
		if p.Close(); time.Now().After(deadline) {
			t.Fatal("the upload did not expire")
		}
	}
	c.do(404, "HEAD", "/api/tus/"+id, nil)
}

func TestNewNeedsStorage(t *testing.T) {
	if _, err := tus.New(tus.Config{}); err == nil || !strings.Contains(err.Error(), "Storage") {
		t.Errorf("got %v", err)
	}
}

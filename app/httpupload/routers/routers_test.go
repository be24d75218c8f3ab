// Package routers tries httpupload in chi, Gin and Echo. It is a module of its
// own, so that Sluice does not require them.
package routers

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/go-chi/chi/v5"
	chimiddleware "github.com/go-chi/chi/v5/middleware"
	"github.com/labstack/echo/v4"

	"github.com/sluice-gateway/sluice/app/httpupload"
	"github.com/sluice-gateway/sluice/upload"
)

type middleware = func(http.Handler) http.Handler

// describe names the file, and the field as the router's own accessor finds it.
func describe(w http.ResponseWriter, r *http.Request, field func(string) string) {
	form, err := httpupload.Form(r)
	if err != nil {
		httpupload.Error(w, err)
		return
	}
	fmt.Fprint(w, form.Files[0].Name, " ", form.Files[0].Size, " ", field("a"))
}

// Each router takes forms at /upload and files at /files/NAME, refuses at
// /private, and panics at /panic.
var routers = map[string]func(forms, raw middleware) http.Handler{
	"chi": func(forms, raw middleware) http.Handler {
		receive := func(w http.ResponseWriter, r *http.Request) { describe(w, r, r.FormValue) }
		r := chi.NewRouter()
		r.Use(chimiddleware.Recoverer, chimiddleware.Compress(1), forms)
		r.Post("/upload", receive)
		r.With(raw).Put("/files/{name}", receive)
		r.Post("/private", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(401) })
		r.Post("/panic", func(_ http.ResponseWriter, r *http.Request) { httpupload.Form(r); panic("on purpose") })
		return r
	},
	"Gin": func(forms, raw middleware) http.Handler {
		wrap := func(m middleware) gin.HandlerFunc {
			return func(c *gin.Context) {
				m(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
					c.Request = r
					c.Next()
				})).ServeHTTP(c.Writer, c.Request)
				c.Abort()
			}
		}
		receive := func(c *gin.Context) { describe(c.Writer, c.Request, c.PostForm) }
		gin.SetMode(gin.ReleaseMode)
		r := gin.New()
		r.Use(gin.RecoveryWithWriter(io.Discard), wrap(forms))
		r.POST("/upload", receive)
		r.PUT("/files/:name", wrap(raw), receive)
		r.POST("/private", func(c *gin.Context) { c.AbortWithStatus(401) })
		r.POST("/panic", func(c *gin.Context) { httpupload.Form(c.Request); panic("on purpose") })
		return r
	},
	"Echo": func(forms, raw middleware) http.Handler {
		receive := func(c echo.Context) error { describe(c.Response(), c.Request(), c.FormValue); return nil }
		e := echo.New()
		e.Use(func(next echo.HandlerFunc) echo.HandlerFunc {
			return func(c echo.Context) (err error) {
				defer func() {
					if recover() != nil {
						err = echo.ErrInternalServerError
					}
				}()
				return next(c)
			}
		}, echo.WrapMiddleware(forms))
		e.POST("/upload", receive)
		e.PUT("/files/:name", receive, echo.WrapMiddleware(raw))
		e.POST("/private", func(echo.Context) error { return echo.ErrUnauthorized })
		e.POST("/panic", func(c echo.Context) error { httpupload.Form(c.Request()); panic("on purpose") })
		return e
	},
}

func form(size int) string {
	return "--X\r\nContent-Disposition: form-data; name=doc; filename=a.bin\r\n\r\n" + strings.Repeat("x", size) +
		"\r\n--X\r\nContent-Disposition: form-data; name=a\r\n\r\none\r\n--X--\r\n"
}

func TestRouters(t *testing.T) {
	spilled, huge := form(3<<20), form(32<<20)
	for name, router := range routers {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			t.Setenv("TMPDIR", dir)
			config := httpupload.Config{Limits: upload.Limits{MaxRequestSize: 4 << 20}, IdleTimeout: time.Second}
			server := httptest.NewServer(router(httpupload.New(config), httpupload.NewRaw()))
			const formType = "Content-Type: multipart/form-data; boundary=X\r\n"
			for _, tt := range []struct {
				request, headers string
				length           int
				body             string
				status           int
				text             string
			}{
				{"POST /upload", formType, len(spilled), spilled, 200, "a.bin 3145728 one"},
				{"PUT /files/b.txt", "", 5, "hello", 200, "b.txt 5"},
				{"POST /upload", formType, len(huge), huge, 413, "request_too_large"},
				{"POST /upload", formType + "Expect: 100-continue\r\n", len(huge), "", 413, "request_too_large"},
				{"POST /upload", formType, len(spilled), spilled[:len(spilled)-100], 408, "idle_timeout"},
				{"POST /private", formType, len(huge), "", 401, ""},
				{"POST /panic", formType, len(spilled), spilled, 500, ""},
			} {
				conn, err := net.Dial("tcp", server.Listener.Addr().String())
				if err != nil {
					t.Fatal(err)
				}
				conn.SetDeadline(time.Now().Add(30 * time.Second))
				_, err = fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n%s\r\n%s", tt.request, tt.length, tt.headers, tt.body)
				if err != nil {
					t.Fatalf("%s, for a %d: %v", tt.request, tt.status, err)
				}
				resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
				if err != nil {
					t.Fatalf("%s, for a %d: %v", tt.request, tt.status, err)
				}
				if body, _ := io.ReadAll(resp.Body); resp.StatusCode != tt.status || !strings.Contains(string(body), tt.text) {
					t.Errorf("%s: got %d %q, want %d with %q", tt.request, resp.StatusCode, body, tt.status, tt.text)
				}
				conn.Close()
			}
			server.Close()
			if left, _ := os.ReadDir(dir); len(left) > 0 {
				t.Errorf("left behind: %v", left)
			}
		})
	}
}

package httpupload_test

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app/httpupload"
	"github.com/sluice-gateway/sluice/upload"
)

var unauthorized = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "who are you?", http.StatusUnauthorized) })

func TestRefusalReachesAClientThatKeepsSending(t *testing.T) {
	mux := http.NewServeMux()
	mux.Handle("/limit", describe)
	mux.Handle("/private", unauthorized)
	mux.HandleFunc("/unread", func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, "unread") })
	config := httpupload.Config{Limits: upload.Limits{MaxFileSize: 1 << 20, MaxRequestSize: 1 << 30}}
	s := serve(t, false, &http.Server{Handler: httpupload.New(config)(mux)})
	for path, status := range map[string]int{"/limit": 413, "/private": 401, "/unread": 200} {
		c := s.dial().Send(head("POST "+path, 65<<20, multipartType), fileStart).SendMiB(64, mib).HalfClose()
		if got := c.Want(status); !got.Close || (status != 200 && got.Header.Get("Content-Length") == "") {
			t.Errorf("%s: got %+v", path, got)
		}
		c.WantEOF()
	}

	// A small rest costs no connection, and is never taken for a request.
	inner := head("POST /private", 0)
	c := s.dial().Send(head("POST /unread", len(inner)), inner, head("POST /limit", 0))
	c.Want(200, "unread")
	c.Want(200, "<>")
}

// Echo, and every middleware that recovers, answer after New has returned.
func TestAnAnswerFromFurtherOutStands(t *testing.T) {
	silent := httpupload.New()(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	s := serve(t, false, &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		silent.ServeHTTP(w, r)
		unauthorized(w, r)
	})})
	s.dial().Send(head("POST /", 1<<20, multipartType)).Want(401)
}

type counter struct{ reads atomic.Int64 }

func (c *counter) Read(p []byte) (int, error) { c.reads.Add(1); return len(p), nil }

func TestExpect(t *testing.T) {
	both(t, plain(httpupload.New()(describe)), func(s server) {
		s.Client().Transport.(*http.Transport).ExpectContinueTimeout = time.Minute
		var endless counter
		r := s.request("POST /", formType, &endless)
		r.ContentLength, r.Header["Expect"] = 2<<30, []string{"100-continue"}
		if s.want(r, 413, "request_too_large"); endless.reads.Load() > 0 {
			s.t.Error("the client was told to send the body")
		}
		r = s.request("POST /", formType, strings.NewReader(form("x")))
		r.Header.Set("Expect", "100-continue")
		s.want(r, 200, sum("x"))
	})
}

func TestSlowAndSilentClients(t *testing.T) {
	const timeout = 500 * time.Millisecond
	mux := http.NewServeMux()
	mux.Handle("/", httpupload.New(httpupload.Config{Handlers: onDisk, IdleTimeout: timeout})(describe))
	mux.Handle("/rate", httpupload.New(httpupload.Config{Handlers: onDisk, IdleTimeout: timeout, MinRate: 1 << 20})(describe))
	config := func() *http.Server { return &http.Server{Handler: mux, ReadTimeout: timeout, WriteTimeout: timeout} }
	both(t, config, func(s server) {
		body := form("content")
		trickle := func(line string, steps, status int, text string) {
			r, w := io.Pipe()
			defer w.Close()
			go func() {
				io.WriteString(w, body[:len(body)-40])
				for i := range steps {
					time.Sleep(timeout / 25)
					w.Write([]byte{body[len(body)-40+i]})
				}
				if steps == 40 {
					w.Close()
				}
			}()
			s.want(s.request(line, formType, r), status, text)
		}
		trickle("POST /", 40, 200, sum("content"))
		trickle("POST /rate", 39, 408, "too_slow")
		trickle("POST /", 0, 408, "idle_timeout")
	})
}

// The server's cleanup looks for what is left.
func TestEveryEndingRemovesTheFiles(t *testing.T) {
	with := httpupload.New(httpupload.Config{Handlers: onDisk})
	outlived := make(chan error, 1)
	mux := http.NewServeMux()
	mux.Handle("/", with(describe))
	mux.Handle("/panic", with(after(func(r *http.Request) { httpupload.Form(r); panic("in the handler") }, describe)))
	mux.Handle("/timeout", with(http.TimeoutHandler(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, err := httpupload.Form(r)
		outlived <- err
	}), 200*time.Millisecond, "too late")))
	s, body := serve(t, false, &http.Server{Handler: mux}), form("content")
	if answer := s.dial().Send(head("POST /panic", len(body), multipartType), body).Rest(); answer != "" {
		t.Errorf("a panic was answered with %q", answer)
	}
	s.dial().Send(head("POST /", 9<<20, multipartType), fileStart).SendMiB(1, mib).HalfClose().Want(400, "incomplete_body")
	c := s.dial().Send(head("POST /timeout", 9<<20, multipartType), fileStart).SendMiB(1, mib)
	c.Want(503, "too late")
	c.Close()
	if <-outlived == nil {
		t.Error("half a form was parsed")
	}
}

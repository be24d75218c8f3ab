package httpupload_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/app/httpupload"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
)

const urlencoded = "application/x-www-form-urlencoded"

func TestFormsAndRawBodies(t *testing.T) {
	config := httpupload.Config{Handlers: onDisk, Limits: upload.Limits{MaxFileSize: 1 << 20}}
	mux := http.NewServeMux()
	mux.Handle("POST /", httpupload.New(config)(describe))
	mux.Handle("PUT /", httpupload.NewRaw(config)(describe))
	both(t, plain(mux), func(s server) {
		for _, size := range []int{0, 10, 1 << 20} {
			content := strings.Repeat("x", size)
			s.send("POST /", formType, form(content), 200, "<a=1 doc/a.bin/"+sum(content)+">")
			s.send("PUT /r%C3%A9%2Fa%20b.txt", "text/plain", content, 200, "< file/a b.txt/"+sum(content)+">")
		}
		s.send("POST /", urlencoded, "a=1&a=2", 200, "<a=1&a=2>")
		s.send("POST /", "application/json", "{}", 200, "<>")
		s.send("POST /", formType, form(strings.Repeat("x", 1<<20+1)), 413, "file_too_large")
		s.send("POST /", "multipart/related; boundary=frontier", form("x"), 200, sum("x"))
		s.send("PUT /b.txt", formType, form("x"), 200, "file/b.txt/"+sum("x"))

		var packed bytes.Buffer
		z := gzip.NewWriter(&packed)
		io.WriteString(z, form("packed"))
		z.Close()
		r := s.request("POST /", formType, &packed)
		r.Header.Set("Content-Encoding", "gzip")
		s.want(r, 200, sum("packed"))

		for content, status := range map[string]int{"x": 200, "y": 400} {
			r := s.request("PUT /a", "text/plain", io.MultiReader(strings.NewReader(content)))
			r.Trailer = http.Header{"Content-Digest": {"md5=:ndTkYSaMgDT1yFZOFVxnpg==:"}}
			s.want(r, status, "")
		}
		if !s.EnableHTTP2 {
			s.dial().Send("PUT /a HTTP/1.0\r\n\r\ncontent").Want(411, "length_required")
			s.dial().Send("PUT /a HTTP/1.0\r\nContent-Length: 0\r\n\r\n").Want(200, sum(""))
		}
	})
}

// suffix adds itself to each chunk.
type suffix string

func (s suffix) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) { return append(chunk, s...), nil }
func (suffix) FileComplete(int64) (*upload.File, error)             { return nil, nil }

func TestSettings(t *testing.T) {
	type userKey struct{}
	check := func(errs ...error) {
		if err := errors.Join(errs...); err != nil {
			t.Error(err)
		}
	}
	mux := http.NewServeMux()
	mux.Handle("/outer", describe)
	mux.Handle("/inner", httpupload.New(httpupload.Config{Limits: upload.Limits{MaxFileSize: 8}})(describe))
	mux.Handle("/changed", after(func(r *http.Request) {
		value, err := httpupload.Field(r, "a")
		check(err, httpupload.SetHandlers(r, suffix(value)), httpupload.PrependHandlers(r, suffix("p")),
			httpupload.AppendHandlers(r, &handlers.Memory{}))
	}, describe))
	mux.Handle("/raw", httpupload.NewRaw()(after(func(r *http.Request) {
		check(httpupload.SetFileName(r, "b.txt"), httpupload.SetLimits(r, upload.Limits{MaxFileSize: 5}))
	}, describe)))
	mux.Handle("/latin", after(func(r *http.Request) { check(httpupload.SetEncoding(r, "iso-8859-1")) }, describe))
	mux.Handle("/user", httpupload.New(httpupload.Config{Handlers: func(r *http.Request) []upload.Handler {
		return []upload.Handler{r.Context().Value(userKey{}).(suffix), &handlers.Memory{}}
	}})(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		describe(w, r.WithContext(context.WithValue(r.Context(), userKey{}, suffix("u"))))
	})))
	mux.HandleFunc("/late", func(w http.ResponseWriter, r *http.Request) {
		httpupload.Form(r)
		httpupload.Error(w, httpupload.SetHandlers(r))
	})
	app := httpupload.New(httpupload.Config{
		Limits: upload.Limits{MaxFileSize: 4}, Next: func(r *http.Request) bool { return r.URL.RawQuery == "skip" },
	})(mux)
	both(t, plain(app), func(s server) {
		s.send("POST /outer", formType, form("12345"), 413, "4 bytes")
		s.send("POST /inner", formType, form("12345"), 200, sum("12345"))
		s.send("POST /changed", formType, form("-"), 200, sum("-p1"))
		s.send("PUT /raw", "", "12345", 200, "file/b.txt/"+sum("12345"))
		s.send("POST /latin", urlencoded, "a=%E9", 200, "a=%C3%A9")
		s.send("POST /user", formType, form("-"), 200, sum("-u"))
		s.send("POST /late", formType, form("-"), 500, "already_parsed")
		s.send("POST /outer?skip", formType, form("-"), 500, "middleware_missing")
	})
}

func TestOtherCodeThatReadsTheBody(t *testing.T) {
	with := httpupload.New()
	value := func(r *http.Request) { r.FormValue("a") }
	drain := func(r *http.Request) { io.Copy(io.Discard, r.Body) }
	ordinary := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.ParseMultipartForm(1) // files go to disk
		fmt.Fprint(w, "a=", r.FormValue("a"))
	})
	mux := http.NewServeMux()
	mux.Handle("/ahead", after(value, with(describe)))
	mux.Handle("/behind", with(after(value, describe)))
	mux.Handle("/drained", after(drain, httpupload.NewRaw()(describe)))
	mux.Handle("/bounded", http.MaxBytesHandler(with(describe), 10))
	mux.Handle("/ordinary", with(ordinary))
	mux.Handle("/field", with(after(func(r *http.Request) { httpupload.Field(r, "a") }, ordinary)))
	mux.Handle("/form", with(after(func(r *http.Request) { httpupload.Form(r) }, ordinary)))
	both(t, plain(mux), func(s server) {
		for contentType, body := range map[string]string{formType: form(strings.Repeat("x", 300_000)), urlencoded: "a=1&padding=xx"} {
			s.send("POST /ahead", contentType, body, 500, "body_consumed")
			s.send("POST /behind", contentType, body, 500, "body_consumed")
			s.send("POST /bounded", contentType, body, 413, "MaxBytesReader")
			for _, line := range []string{"POST /ordinary", "POST /field", "POST /form"} {
				s.send(line, contentType, body, 200, "a=1")
			}
		}
		s.want(s.request("PUT /drained", "", strings.NewReader("content")), 500, "body_consumed")
	})
}

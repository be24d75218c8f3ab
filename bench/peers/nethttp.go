package main

import (
	"cmp"
	"encoding/json"
	"net"
	"net/http"
	"os"
	"strconv"
)

// serveNetHTTP streams with Request.MultipartReader, which net/http advises in
// place of ParseMultipartForm for that.
func serveNetHTTP(l net.Listener, o options) error {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /upload", func(w http.ResponseWriter, r *http.Request) {
		var a answer
		s, refused := o.sink.admit(r.Header.Get("Authorization"), r.ContentLength)
		form, err := r.MultipartReader()
		if err = cmp.Or(refused, err); err == nil {
			a, err = s.takeParts(form)
		}
		reply(w, a, err)
	})
	mux.HandleFunc("PUT /upload/{name}", func(w http.ResponseWriter, r *http.Request) {
		a, err := o.sink.takeRaw(r.Body)
		reply(w, a, err)
	})
	if o.page != "" {
		page, err := os.ReadFile(o.page)
		if err != nil {
			return err
		}
		mux.HandleFunc("GET /page", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "text/html; charset=utf-8")
			w.Header().Set("Content-Length", strconv.Itoa(len(page)))
			_, _ = w.Write(page)
		})
	}
	return http.Serve(l, mux)
}

func reply(w http.ResponseWriter, a answer, err error) {
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(http.StatusCreated)
	_ = json.NewEncoder(w).Encode(a)
}

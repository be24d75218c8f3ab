package main

import (
	"encoding/json"
	"net"
	"net/http"
)

// serveNetHTTP streams with Request.MultipartReader, which net/http advises in
// place of ParseMultipartForm for that.
func serveNetHTTP(l net.Listener, o options) error {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /upload", func(w http.ResponseWriter, r *http.Request) {
		var a answer
		form, err := r.MultipartReader()
		if err == nil {
			a, err = o.sink.takeParts(form)
		}
		reply(w, a, err)
	})
	mux.HandleFunc("PUT /upload/{name}", func(w http.ResponseWriter, r *http.Request) {
		a, err := o.sink.takeRaw(r.Body)
		reply(w, a, err)
	})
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

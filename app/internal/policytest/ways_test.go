package policytest

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"mime/multipart"
	"net/textproto"
	"net/url"
	"strconv"
	"strings"
)

// A way is one way in: a protocol, used in one manner.
type way struct {
	name string
	can  ability
	// starts is how many uploads it counts as, against a rate.
	starts int
	upload func(client, file) result
}

type ability int

const (
	carriesFields  ability = 1 << iota
	declaresLength         // of the file, before any of its bytes
	resumes                // its bytes outlive a request, and it can ask how far they are
	fixesAnswer            // it has no room for the application's answer to a success
	onlyExpires            // its client cannot give up an upload
)

var ways = append([]way{
	{"form", carriesFields, 1, postForm},
	{"put", declaresLength, 1, func(c client, f file) result { return put(c, f, false) }},
	{"put-chunked", 0, 1, func(c client, f file) result { return put(c, f, true) }},
	{"tus-whole", carriesFields | declaresLength | resumes | fixesAnswer, 1, tusWhole},
	{"tus-pieces", carriesFields | declaresLength | resumes | fixesAnswer, 1, func(c client, f file) result { return tusPieces(c, f, false) }},
	{"tus-deferred", carriesFields | resumes | fixesAnswer, 1, func(c client, f file) result { return tusPieces(c, f, true) }},
	{"tus-concatenated", carriesFields | resumes | fixesAnswer, 3, tusConcatenated},
}, uploaders...)

// result is how an upload ended: with the answer to its last request.
type result struct {
	answer
	// file is the stored file's URL, after a success.
	file string
	// uploads are the URLs that a DELETE gives up, with the whole file's last, and
	// taken the bytes that the gateway acknowledged on them.
	uploads []string
	taken   int
	// again tries once more, as the protocol has a client do. One that resumes
	// sends no bytes that have arrived.
	again func(client) result
}

func postForm(c client, f file) result {
	var form bytes.Buffer
	w := multipart.NewWriter(&form)
	for name, value := range f.fields {
		w.WriteField(name, value)
	}
	part, _ := w.CreatePart(textproto.MIMEHeader{
		"Content-Disposition": {`form-data; name="file"; filename="` + f.name + `"`},
		"Content-Type":        {f.contentType}, "Content-Digest": {f.digest(f.data)},
	})
	part.Write(f.data)
	if f.pace != stall { // a stall comes within the file
		w.Close()
	}
	a := c.with("Content-Type", w.FormDataContentType()).send("POST", c.route+c.query, body{data: form.Bytes(), pace: f.pace})
	return result{answer: a, file: a.header.Get("Location"), again: func(c client) result { return postForm(c, f) }}
}

func put(c client, f file, chunked bool) result {
	a := c.with("Content-Type", f.contentType, "Content-Digest", f.digest(f.data)).
		send("PUT", c.route+"/"+url.PathEscape(f.name)+c.query, body{f.data, chunked, f.pace})
	return result{answer: a, file: a.header.Get("Location"), again: func(c client) result { return put(c, f, chunked) }}
}

func (c client) tus(pairs ...string) client { return c.with("Tus-Resumable", "1.0.0").with(pairs...) }

func (c client) tusBytes(digest string) client {
	return c.tus("Content-Type", "application/offset+octet-stream", "Content-Digest", digest)
}

func metadata(f file) string {
	encode := func(name, value string) string { return name + " " + base64.StdEncoding.EncodeToString([]byte(value)) }
	pairs := []string{encode("filename", f.name), encode("filetype", f.contentType)}
	for name, value := range f.fields {
		pairs = append(pairs, encode(name, value))
	}
	return strings.Join(pairs, ",")
}

// create posts to the route's tus path, which is its own with "-tus".
func (r *result) create(c client, b body) bool {
	r.note(c.tus().send("POST", c.route+"-tus/"+c.query, b), len(b.data))
	if location := r.header.Get("Location"); strings.Contains(location, c.route+"-tus/") {
		r.uploads = append(r.uploads[:len(r.uploads):len(r.uploads)], location)
	}
	return r.ok()
}

func (r *result) note(a answer, size int) {
	if r.answer, r.file = a, a.header.Get("Content-Location"); a.ok() {
		r.taken += size
	}
}

// resumable has the result try again by asking for the offset, which finishes an
// upload whose bytes have all arrived.
func (r result) resumable() result {
	r.again = func(c client) result {
		next := r
		if len(r.uploads) > 0 {
			next.note(c.tus().do("HEAD", r.uploads[len(r.uploads)-1]), 0)
		}
		if next.ok() && next.file == "" {
			next.answer = answer{status: 409, code: "unfinished"}
		}
		return next.resumable()
	}
	return r
}

func tusWhole(c client, f file) (r result) {
	r.create(c.tusBytes(f.digest(f.data)).with("Upload-Metadata", metadata(f), "Upload-Length", strconv.Itoa(len(f.data))), body{data: f.data, pace: f.pace})
	return r.resumable()
}

func tusPieces(c client, f file, deferred bool) (r result) {
	size := len(f.data)
	length := []string{"Upload-Length", strconv.Itoa(size)}
	if deferred {
		length = []string{"Upload-Defer-Length", "1"}
	}
	r.create(c.with("Upload-Metadata", metadata(f)).with(length...), body{})
	for i := 1; i <= 3 && r.ok() && r.file == ""; i++ {
		piece, last := f.data[r.taken:size*i/3], i == 3
		patch := c.tusBytes(digestOf(piece)).with("Upload-Offset", strconv.Itoa(r.taken))
		b := body{data: piece}
		if last {
			patch, b.pace = patch.with("Content-Digest", f.digest(piece)), f.pace
		}
		if last && deferred {
			patch = patch.with("Upload-Length", strconv.Itoa(size))
		}
		r.note(patch.send("PATCH", r.uploads[0], b), len(piece))
	}
	return r.resumable()
}

func tusConcatenated(c client, f file) (r result) {
	half := len(f.data) / 2
	part := func(b body, digest string) bool {
		return r.create(c.tusBytes(digest).with("Upload-Concat", "partial", "Upload-Length", strconv.Itoa(len(b.data))), b)
	}
	if !part(body{data: f.data[:half]}, digestOf(f.data[:half])) || !part(body{data: f.data[half:], pace: f.pace}, f.digest(f.data[half:])) {
		return r.resumable()
	}
	r.create(c.with("Upload-Metadata", metadata(f), "Upload-Concat", fmt.Sprintf("final;%s %s", r.uploads[0], r.uploads[1])), body{})
	return r.resumable()
}

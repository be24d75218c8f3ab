package policytest

import (
	"cmp"
	"fmt"
	"maps"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
)

// uploaders are the ways of libraries that send pieces, and of the IETF's draft.
var uploaders = []way{
	{"resumable-js", carriesFields | onlyExpires, 1, resumableJS},
	{"plupload", carriesFields | onlyExpires, 1, plupload},
	{"content-range", declaresLength | onlyExpires, 1, contentRange},
	{"filepond", carriesFields | declaresLength | resumes | fixesAnswer, 1, filePond},
	{"draft-whole", declaresLength | resumes, 1, func(c client, f file) result { return draft(c, f, 1) }},
	{"draft-pieces", declaresLength | resumes, 1, func(c client, f file) result { return draft(c, f, 3) }},
}

// cut is one piece of a file. Only the one that is sent last is corrupt or slow.
type cut struct {
	file
	number, count, offset int
}

// inPieces sends up to three pieces, in the order of their numbers, until one fails.
// Trying again sends the last one again.
func inPieces(c client, f file, numbers []int, send func(client, cut) answer) (r result) {
	step := max((len(f.data)+2)/3, 1)
	count := max((len(f.data)+step-1)/step, 1)
	if count < 3 {
		numbers = []int{0, 1}[:count]
	}
	var again func(p cut) func(client) result
	again = func(p cut) func(client) result {
		return func(c client) result {
			a := send(c, p)
			return result{answer: a, file: a.header.Get("Location"), again: again(p)}
		}
	}
	for i, n := range numbers {
		p, taken := cut{f, n, count, n * step}, r.taken
		if p.data = f.data[p.offset:min(p.offset+step, len(f.data))]; i < count-1 {
			p.corrupt, p.pace = false, 0
		}
		if r = again(p)(c); !r.ok() {
			r.taken = taken
			break
		}
		r.taken = taken + len(p.data)
	}
	return r
}

func (p cut) with(fields map[string]string) file {
	maps.Copy(fields, p.fields)
	p.fields = fields
	return p.file
}

func (c client) withParams(query string) client {
	c.query = cmp.Or(c.query, "?") + "&" + query
	return c
}

func resumableJS(c client, f file) result {
	return inPieces(c, f, []int{0, 2, 1}, func(c client, p cut) answer {
		fields, query := map[string]string{
			"resumableChunkNumber": strconv.Itoa(p.number + 1), "resumableChunkSize": strconv.Itoa(max((len(f.data)+2)/3, 1)),
			"resumableTotalSize": strconv.Itoa(len(f.data)), "resumableTotalChunks": strconv.Itoa(p.count),
			"resumableIdentifier": fmt.Sprint(len(f.data), "-"), "resumableFilename": f.name,
		}, url.Values{}
		if p.count == 1 { // then the library's fields are a whole form's
			return postForm(c, p.file).answer
		}
		for name, value := range fields {
			query.Set(name, value)
		}
		if ask := c.withParams(query.Encode()); p.number == 0 {
			if a := ask.do("GET", c.route+ask.query); a.status != 204 {
				return a
			}
		}
		return postForm(c.with("Expect", ""), p.with(fields)).answer
	})
}

func plupload(c client, f file) result {
	return inPieces(c, f, []int{0, 1, 2}, func(c client, p cut) answer {
		query := url.Values{"name": {f.name}, "chunk": {strconv.Itoa(p.number)}, "chunks": {strconv.Itoa(p.count)}}
		return postForm(c.withParams(query.Encode()), p.file).answer
	})
}

func contentRange(c client, f file) result {
	return inPieces(c, f, []int{0, 1, 2}, func(c client, p cut) answer {
		return put(c.with("Content-Range", fmt.Sprintf("bytes %d-%d/%d", p.offset, p.offset+len(p.data)-1, len(f.data))), p.file, false).answer
	})
}

func filePond(c client, f file) (r result) {
	text := ""
	for name, value := range f.fields {
		text += fmt.Sprintf("--X\r\nContent-Disposition: form-data; name=%q\r\n\r\n%s\r\n", name, value)
	}
	text = "--X\r\nContent-Disposition: form-data; name=file\r\n\r\n{}\r\n" + text + "--X--\r\n"
	start := c.with("Content-Type", "multipart/form-data; boundary=X", "Upload-Length", strconv.Itoa(len(f.data)), "Expect", "")
	start.sent = new(atomic.Int64) // these are no bytes of the file
	r.note(start.send("POST", c.route+c.query, body{data: []byte(text)}), 0)
	id := string(r.body)
	path := func(c client) string { return c.route + c.withParams("patch="+id).query }
	if r.ok() {
		uploads := []string{c.route + "-tus/" + id + c.query}
		r = inPieces(c, f, []int{0, 1, 2}, func(c client, p cut) answer {
			return c.tusBytes(p.digest(p.data)).with("Tus-Resumable", "", "Upload-Offset", strconv.Itoa(p.offset), "Upload-Name", f.name).
				send("PATCH", path(c), body{data: p.data, pace: p.pace})
		})
		r.uploads, r.file = uploads, r.header.Get("Content-Location")
	}
	return r.asking(func(c client) answer { return c.do("HEAD", path(c)) })
}

// asking is resumable for a protocol that has its own way to ask for the offset.
func (r result) asking(ask func(client) answer) result {
	r.again = func(c client) result {
		next := r
		if len(r.uploads) > 0 {
			next.note(ask(c), 0)
		}
		if next.ok() && next.file == "" {
			next.answer = answer{status: 409, code: "unfinished"}
		}
		return next.asking(ask)
	}
	return r
}

func draft(c client, f file, requests int) (r result) {
	size := len(f.data)
	c = c.with("Upload-Draft-Interop-Version", "8")
	for i := 1; i <= requests && (i == 1 || r.ok() && r.file == ""); i++ {
		b := body{data: f.data[r.taken : size*i/requests]}
		next := c.with("Upload-Complete", "?0", "Content-Digest", digestOf(b.data))
		if i == requests {
			next, b.pace = c.with("Upload-Complete", "?1", "Content-Digest", f.digest(b.data)), f.pace
		}
		if i > 1 {
			r.note(next.with("Content-Type", "application/partial-upload", "Upload-Offset", strconv.Itoa(r.taken)).send("PATCH", r.uploads[0], b), len(b.data))
			continue
		}
		r.note(next.with("Content-Type", f.contentType, "Upload-Length", strconv.Itoa(size), "Content-Disposition", `inline; filename="`+f.name+`"`).
			send("POST", c.route+"-tus/"+c.query, b), len(b.data))
		if location := r.header.Get("Location"); strings.Contains(location, "-tus/") {
			r.uploads = []string{location}
		} else if _, rest, ok := strings.Cut(r.file, "/files/"); ok {
			r.uploads = []string{c.route + "-tus/" + rest[:32] + c.query}
		}
	}
	return r.asking(func(c client) answer { return c.with("Upload-Draft-Interop-Version", "8").do("HEAD", r.uploads[0]) })
}

package faults

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"strings"
)

// client uploads at random until the node dies, and keeps the ledger.
type client struct {
	*ledger
	random  *rand.Rand
	owner   string
	answers chan<- struct{}
}

// ask returns the answer to a request, or nil if the node has died.
func (c *client) ask(want int, method, path, body string, headers ...string) *reply {
	r, err := c.send(method, path, body, append(headers, as(c.owner))...)
	if err != nil {
		return nil
	} else if r.StatusCode != want {
		c.t.Errorf("%s %s: got %v, want %d", method, path, r, want)
		return nil
	}
	select {
	case c.answers <- struct{}{}:
	default:
	}
	return r
}

// newRequest enters a request in the ledger, before any of it is sent.
func (c *client) newRequest(files int) *request {
	r := &request{name: fmt.Sprintf("%x", c.random.Uint64()), owner: c.owner}
	for range files {
		most := []int{1, 100, 5000, 5000, 100_000, 100_000, 1_500_000}[c.random.IntN(7)]
		r.sizes = append(r.sizes, c.random.IntN(most))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.requests[r.name] = r
	return r
}

// act makes one upload, and reports whether the node has lived through it.
func (c *client) act() bool {
	switch c.random.IntN(3) {
	case 0:
		r := c.newRequest(2 + c.random.IntN(5))
		var form strings.Builder
		for i := range r.sizes {
			form.WriteString(filePart(r.fileName(i), r.content(i)))
		}
		r.promised = c.ask(201, "POST", "/upload", form.String()+formEnd, formType) != nil
		return r.promised
	case 1:
		r := c.newRequest(1)
		answer := c.ask(201, "PUT", "/upload/"+r.fileName(0), r.content(0))
		if r.promised = answer != nil; r.promised && c.random.IntN(3) == 0 {
			return c.remove(r, answer.Header.Get("Location"))
		}
		return r.promised
	}
	return c.sendResumable(c.newRequest(1))
}

func (c *client) remove(r *request, url string) bool {
	r.promised = false
	r.removed = c.ask(204, "DELETE", url, "", tusOn) != nil
	return r.removed
}

func (c *client) sendResumable(r *request) bool {
	content := r.content(0)
	piece := func() string {
		return content[r.offset:min(r.offset+c.random.IntN(len(content)+2), len(content))]
	}
	answer := c.ask(201, "POST", "/tus/", piece(), tusOn, tusType, fmt.Sprint("Upload-Length: ", len(content)),
		"Upload-Metadata: filename "+base64.StdEncoding.EncodeToString([]byte(r.fileName(0))))
	if answer != nil {
		r.url = answer.Header.Get("Location")
	}
	for ; answer != nil; answer = c.ask(204, "PATCH", r.url, piece(), tusOn, tusType, fmt.Sprint("Upload-Offset: ", r.offset)) {
		if r.offset = answer.number("Upload-Offset"); r.offset == len(content) {
			r.promised = true
			return true
		}
	}
	return false
}

package faults

import (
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
	ways := 5
	if c.release != "" {
		ways = 3
	}
	switch c.random.IntN(ways) {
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
	case 3:
		r := c.newRequest(1)
		r.draft = true
		return c.sendResumable(r)
	case 4:
		return c.sendPieces(c.newRequest(1))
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
	for method, url := "POST", "/tus/"; !r.promised; method, url = "PATCH", r.url {
		piece := content[r.offset:min(r.offset+c.random.IntN(len(content)+2), len(content))]
		status, headers := r.patch(len(piece))
		if method == "POST" { // which has no offset
			status, headers = 201, append(headers[:len(headers)-1], fmt.Sprint("Upload-Length: ", len(content)), "Upload-Metadata: filename "+encode(r.fileName(0)))
		}
		answer := c.ask(status, method, url, piece, headers...)
		if answer == nil {
			return false
		}
		if location := answer.Header.Get("Location"); method == "POST" && strings.HasPrefix(location, "/tus/") {
			r.url = location
		}
		r.offset = answer.number("Upload-Offset")
		r.promised = r.offset == len(content)
	}
	return true
}

func (c *client) sendPieces(r *request) bool {
	r.sizes[0] += 2
	p := cut(r.owner, r.fileName(0), r.content(0), 2+c.random.IntN(4), c.random.IntN(2) == 0)
	c.random.Shuffle(len(p.left), func(i, j int) { p.left[i], p.left[j] = p.left[j], p.left[i] })
	for r.pieces = p; !p.done(); p.left = p.left[1:] {
		if p.unanswered = c.ask(p.status(), "POST", "/upload", p.next(), formType) == nil; p.unanswered {
			return false
		}
	}
	r.promised = true
	return true
}

package policytest

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// file is what a client uploads, and how it goes wrong.
type file struct {
	name, contentType string
	data              []byte
	fields            map[string]string

	// corrupt has the last body differ from its declared digest, and pace is that body's.
	corrupt bool
	pace    pace
}

type pace int

const (
	stall   pace = iota + 1 // it stops before its last byte
	trickle                 // it sends a kilobyte a second
)

// text returns a file of so many letters.
func text(name string, size int) file {
	data, random := make([]byte, size), rand.New(rand.NewPCG(1, uint64(size)))
	for i := range data {
		data[i] = 'a' + byte(random.UintN(26))
	}
	return file{name: name, contentType: "text/plain", data: data}
}

// digest returns the Content-Digest to declare for the file's last bytes.
func (f file) digest(last []byte) string {
	if f.corrupt {
		last = append([]byte("not "), last...)
	}
	return digestOf(last)
}

func digestOf(data []byte) string {
	sum := sha256.Sum256(data)
	return "sha-256=:" + base64.StdEncoding.EncodeToString(sum[:]) + ":"
}

// client makes requests to one route. Its methods return changed copies.
type client struct {
	*gateway
	route, query string
	header       http.Header
	// sent counts the bytes of bodies that were sent.
	sent *atomic.Int64
}

func (g *gateway) client(route, owner string) client {
	return client{gateway: g, route: route, header: http.Header{}, sent: new(atomic.Int64)}.as(owner, nil)
}

func (c client) with(pairs ...string) client {
	c.header = c.header.Clone()
	for i := 0; i < len(pairs); i += 2 {
		if c.header.Set(pairs[i], pairs[i+1]); pairs[i+1] == "" {
			c.header.Del(pairs[i])
		}
	}
	return c
}

// as gives the client an owner's JWT, with more claims.
func (c client) as(owner string, claims jwt.MapClaims) client {
	all := jwt.MapClaims{"sub": owner, "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(all, claims)
	token, _ := jwt.NewWithClaims(jwt.SigningMethodHS256, all).SignedString([]byte(secret))
	return c.with("Authorization", "Bearer "+token)
}

// answer is a response, read whole. Status 0 is none, with the cause as its code.
type answer struct {
	status int
	code   string
	header http.Header
	body   []byte
}

func (a answer) ok() bool { return a.status/100 == 2 }

// String gives what must be the same for every way in.
func (a answer) String() string {
	if a.ok() {
		return accepted
	}
	return strings.TrimSpace(fmt.Sprint(a.status, " ", a.code))
}

const accepted = "accepted"

// body is that of a request.
type body struct {
	data    []byte
	chunked bool
	pace    pace
}

func (c client) do(method, path string) answer { return c.send(method, path, body{}) }

func (c client) send(method, path string, b body) answer {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, c.url+path, nil)
	if err != nil {
		return answer{code: err.Error()}
	}
	req.Header = c.header.Clone()
	if len(b.data) == 0 {
		req.Header.Del("Expect")
	} else {
		reading, stop := context.WithCancel(ctx)
		req.Body = &bodyReader{bytes.NewReader(b.data), b.pace, reading, stop, c.sent}
		if !b.chunked {
			req.ContentLength = int64(len(b.data))
		}
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return answer{code: err.Error()}
	}
	defer resp.Body.Close()
	a := answer{status: resp.StatusCode, header: resp.Header}
	if a.body, err = io.ReadAll(resp.Body); err != nil {
		return answer{code: err.Error()}
	}
	if (resp.ProtoMajor == 2) != c.front.http2 {
		return answer{code: "the answer came by " + resp.Proto}
	}
	if resp.Header.Get("Content-Type") == "application/problem+json" {
		var problem struct{ Code string }
		json.Unmarshal(a.body, &problem)
		a.code = problem.Code
	}
	return a
}

type bodyReader struct {
	rest  *bytes.Reader
	pace  pace
	open  context.Context
	close context.CancelFunc
	sent  *atomic.Int64
}

func (r *bodyReader) Read(p []byte) (int, error) {
	switch r.pace {
	case trickle:
		time.Sleep(100 * time.Millisecond)
		p = p[:min(len(p), 100)]
	case stall:
		if p = p[:min(len(p), r.rest.Len()-1)]; len(p) == 0 {
			<-r.open.Done()
			return 0, r.open.Err()
		}
	}
	n, err := r.rest.Read(p)
	r.sent.Add(int64(n))
	return n, err
}

func (r *bodyReader) Close() error {
	r.close()
	return nil
}

package policytest

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// A policy is a row of the table: settings, and what a client must see of them.
type policy struct {
	name string
	// top and route are YAML for the top level, and for the route in flow style.
	// In them, ${NOBODY} is an address where nothing listens.
	top, route string
	// key replaces the route's pattern, and must keep the owner as a directory.
	key string
	// needs leaves out the ways that cannot express the case.
	needs ability
	// alone gives each way a gateway of its own, for a setting that is the node's.
	alone bool
	check func(*cell)
}

func TestEveryPolicyOnEveryWayIn(t *testing.T) {
	for _, p := range policies {
		t.Run(p.name, func(t *testing.T) {
			t.Parallel()
			p.run(t)
		})
	}
}

// run checks the policy's row. Each way is an owner of its own.
func (p policy) run(t *testing.T) {
	keys := make([]string, len(ways))
	for i, w := range ways {
		keys[i] = fmt.Sprintf("{owner: %s, key: %s}", w.name, apiKey(w.name))
	}
	yaml := fmt.Sprintf(`
auth: {jwt: {secret: "${SECRET}"}, url_secret: "${URL_SECRET}", api_keys: [%s]}
routes:
  - {path: /up, tus: /up-tus, key: %q, pieces: join, %s}
%s`, strings.Join(keys, ", "), cmp.Or(p.key, "{owner}/{name}"), p.route, p.top)

	nobody := "NOBODY=" + testenv.FreeAddr(t)
	onEveryFront(t, func(t *testing.T, f front) {
		var shared *gateway
		if !p.alone {
			shared = start(t, f, yaml, nobody)
		}
		var running sync.WaitGroup
		for _, w := range ways {
			if w.can&p.needs != p.needs {
				continue
			}
			running.Go(func() {
				t.Run(w.name, func(t *testing.T) {
					g := shared
					if p.alone {
						g = start(t, f, yaml, nobody)
					}
					p.check(&cell{t, w, g.client("/up", w.name)})
				})
			})
		}
		running.Wait()
	})
}

func apiKey(owner string) string { return "0123456789abcdef-" + owner }

// A cell is one policy, on one way in, on one front.
type cell struct {
	*testing.T
	way way
	client
}

func (c *cell) owner() string { return c.way.name }

// by returns the cell with another client.
func (c *cell) by(other client) *cell { return &cell{c.T, c.way, other} }

func (c *cell) try(f file) result { return c.way.upload(c.client, f) }

// want holds an answer to a status with its code, or to a status alone.
func (c *cell) want(a answer, want string) {
	c.Helper()
	if got := a.String(); got != want && fmt.Sprint(a.status) != want {
		c.Fatalf("got %s, want %s: %.300s", got, want, a.body)
	}
}

// stores uploads a file, which must come back whole and be the only new one.
func (c *cell) stores(f file) result {
	c.Helper()
	before := c.count()
	r := c.try(f)
	c.want(r.answer, accepted)
	c.serves(r.file, f.data)
	c.holds(before + 1)
	return r
}

// refuses uploads a file, which must get that answer and not be published.
func (c *cell) refuses(f file, want string) result {
	c.Helper()
	before := c.count()
	r := c.try(f)
	c.want(r.answer, want)
	c.holds(before)
	return r
}

func (c *cell) serves(url string, data []byte) {
	c.Helper()
	a := c.gateway.client(c.route, c.owner()).with("X-User", c.owner()).do("GET", url)
	if a.status != 200 || !bytes.Equal(a.body, data) {
		c.Fatalf("GET %s gives %d and %d bytes, not the file's %d", url, a.status, len(a.body), len(data))
	}
}

func (c *cell) count() int {
	return len(slices.DeleteFunc(c.keys(), func(key string) bool { return !strings.Contains("/"+key, "/"+c.owner()+"/") }))
}

// holds checks how many files the owner has in the storage.
func (c *cell) holds(want int) {
	c.Helper()
	if got := c.count(); got != want {
		c.Fatalf("the owner has %d files, want %d", got, want)
	}
}

// told returns what the application has heard, which must be of one upload.
func (c *cell) told() notice {
	c.Helper()
	heard := c.app.notices(c.owner())
	if len(heard) != 1 {
		c.Fatalf("the application was told %d times", len(heard))
	}
	return heard[0]
}

// abandon gives up what a failed upload has left unfinished.
func (c client) abandon(r result) {
	for _, upload := range slices.Backward(r.uploads) {
		c.tus().do("DELETE", upload)
	}
}

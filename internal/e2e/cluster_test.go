//go:build services

package e2e

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"

	"github.com/sluice-gateway/sluice/app/manifest"
)

const clusterConfig = `
idle_timeout: 10m
min_rate: 0
s3: {part_size: 5MiB}
x-auth: &auth
  api_keys: [{owner: ann, key: the-api-key-of-ann}, {owner: bob, key: the-api-key-of-bob}]
routes:
  - path: /upload
  - {path: /quota, tus: /quota-tus/, auth: *auth, chain: [quota: {owner: 1000}, digest, store]}
  - {path: /rate, limits: {rate: 2/24h}}
  - {path: /single, limits: {max_uploads_per_client: 1}}
`

func (c client) as(owner string) client { return c.with("X-API-Key", "the-api-key-of-"+owner) }

// settled repeats a request while it gets a 503, as a client would. A lock, a
// lease or a recount may get in its way for a moment.
func settled(t *testing.T, request func() *answer) (a *answer) {
	t.Helper()
	eventually(t, "a request gets no 503", func() bool { a = request(); return a.status != 503 })
	return a
}

func TestNodesShare(t *testing.T) {
	t.Parallel()
	c := startCluster(t, clusterConfig)
	clients := func(t *testing.T) (client, client) {
		return client{t: t, base: c.one.base}, client{t: t, base: c.two.base}
	}

	t.Run("files", func(t *testing.T) {
		one, two := clients(t)
		for _, data := range [][]byte{random(1000), random(11 * mib)} {
			url := one.post("/upload", data).want(201).describes(0, "a.bin", data)
			two.get(url).want(200).is(data)
			two.with("Range", "bytes=-100").get(url).want(206).is(data[len(data)-100:])
			two.do("DELETE", url, nil).want(204)
			one.get(url).refused(404, "not_found")
		}
	})
	t.Run("quotas", func(t *testing.T) {
		one, two := clients(t)
		url := one.as("ann").post("/quota", random(600)).location()
		two.as("ann").post("/quota", random(401)).refused(413, "quota_exceeded")
		two.as("bob").post("/quota", random(1000)).want(201)
		two.as("ann").create("/quota-tus/", 400).want(201)
		one.as("ann").post("/quota", random(1)).refused(413, "quota_exceeded")
		two.as("ann").do("DELETE", url, nil).want(204)
		one.as("ann").post("/quota", random(600)).want(201)
	})
	t.Run("rates", func(t *testing.T) {
		one, two := clients(t)
		one.post("/rate", random(1)).want(201)
		two.post("/rate", random(1)).want(201)
		one.post("/rate", random(1)).refused(429, "rate_limited")
		two.post("/rate", random(1)).refused(429, "rate_limited")
	})
	t.Run("progress and running uploads", func(t *testing.T) {
		one, two := clients(t)
		data := random(200_000)
		put := one.with("X-Progress-ID", "p").begin("PUT", "/single/a.bin", len(data)).send(data[:150_000])
		two.progress("p", "uploading", 100_000)
		two.post("/single", random(1)).refused(429, "too_many_uploads")
		put.send(data[150_000:]).answer().want(201)
		two.progress("p", "done", len(data))
		eventually(t, "the client may upload again", func() bool { return two.post("/single", random(1)).status == 201 })
	})
}

// hang begins a PATCH of all bytes from an offset, and sends n of them. It
// returns once the node holds the lock and has read them.
func hang(c client, id, url string, data []byte, offset, n int) *pending {
	c.t.Helper()
	p := c.from(offset).with("X-Progress-ID", id).begin("PATCH", url, len(data)-offset).send(data[offset : offset+n])
	c.progress(id, "uploading", n)
	return p
}

func TestResumeAfterANodeIsKilled(t *testing.T) {
	t.Parallel()
	told := make(chan manifest.File, 10)
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		m, err := manifest.Verify(r, secret)
		if err != nil {
			http.Error(w, err.Error(), http.StatusForbidden)
			return
		}
		told <- m.Files[0]
		io.WriteString(w, "ok")
	}))
	defer backend.Close()
	forward := fmt.Sprintf("forward: {url: %q, secret: %s}", backend.URL, secret)
	c := startCluster(t, clusterConfig+
		"  - {path: /crc, tus: /crc-tus/, "+forward+"}\n"+
		"  - {path: /sha, tus: /sha-tus/, chain: [digest: {algorithms: [crc32c, sha256]}, store], "+forward+"}\n")

	// The first route's checksum is carried from node to node, and the second
	// one's comes from reading the file again.
	const step = 2*mib + 17
	data := random(12*mib + 5)
	var urls []string
	for i, path := range []string{"/crc-tus/", "/sha-tus/"} {
		url := c.one.create(path, len(data)).location()
		for offset := 0; offset < 3*step; offset += step {
			c.one.from(offset).do("PATCH", url, data[offset:offset+step]).want(204).at(offset + step)
		}
		hang(c.one, fmt.Sprint("hanging", i), url, data, 3*step, 300_000)
		urls = append(urls, url)
	}
	c.kill("node1")

	for i, url := range urls {
		c.two.tus().do("HEAD", url, nil).want(200).at(3 * step)
		c.two.from(3*step).do("PATCH", url, data[3*step:4*step]).want(204).at(4 * step)
		done := c.two.from(4*step).do("PATCH", url, data[4*step:]).want(204).at(len(data))
		c.two.get(done.header.Get("Content-Location")).want(200).is(data)

		file := <-told
		(&answer{t: t, Files: []manifest.File{file}}).describes(0, "a.bin", data)
		if want := fmt.Sprintf("%x", sha256.Sum256(data)); i == 1 && file.SHA256 != want {
			t.Errorf("SHA-256 is %q, want %s", file.SHA256, want)
		}
	}
	c.revive("node1")
	c.one.get(urls[0]).want(200).is(data)
}

func TestAHangingPatchYieldsToAnotherNode(t *testing.T) {
	t.Parallel()
	c := startCluster(t, clusterConfig)
	data := random(100_000)
	url := c.one.create("/tus/", len(data)).location()
	old := hang(c.one, "old", url, data, 0, 30_000)
	c.two.tus().do("HEAD", url, nil).want(200).at(30_000)
	old.answer().want(409)
	c.two.from(30_000).do("PATCH", url, data[30_000:]).want(204)
	c.one.get(url).is(data)
}

func TestANodeThatLostItsLockCannotWrite(t *testing.T) {
	t.Parallel()
	c := startCluster(t, clusterConfig)
	data, stale := random(100_000), bytes.Repeat([]byte("stale"), 20_000)

	// When the first node wakes, the second has got this far with each upload.
	const onlyLooked, stillWriting, saved, finished = 0, 1, 2, 3
	var urls [4]string
	var old [4]*pending
	for i := range urls {
		urls[i] = c.one.create("/tus/", len(data)).location()
		c.one.from(0).do("PATCH", urls[i], data[:1000]).want(204)
		old[i] = hang(c.one, fmt.Sprint("old", i), urls[i], stale, 1000, len(stale)-1001)
	}
	c.signal("node1", syscall.SIGSTOP)
	// It asks for every lock while the first node still has it, so that the node
	// finds these requests waiting when it wakes.
	var heads [4]*pending
	for i, url := range urls {
		heads[i] = c.two.tus().begin("HEAD", url, 0)
	}
	for _, head := range heads {
		head.answer().want(200).at(1000)
	}
	writing := hang(c.two, "new", urls[stillWriting], data, 1000, 5000)
	c.two.from(1000).do("PATCH", urls[saved], data[1000:2000]).want(204)
	c.two.from(1000).do("PATCH", urls[finished], data[1000:]).want(204)
	for _, p := range old {
		p.send(stale[:1])
	}
	c.signal("node1", syscall.SIGCONT)
	for _, p := range old {
		p.answer().want(409)
	}

	c.two.from(1000).do("PATCH", urls[onlyLooked], data[1000:]).want(204)
	writing.send(data[6000:]).answer().want(204)
	c.one.from(2000).do("PATCH", urls[saved], data[2000:]).want(204)
	for _, url := range urls {
		c.one.get(url).want(200).is(data)
	}
}

func TestRedisGoesAwayAndComesBack(t *testing.T) {
	t.Parallel()
	c := startCluster(t, clusterConfig)
	data := random(5000)
	url := c.one.create("/tus/", len(data)).location()
	c.one.from(0).do("PATCH", url, data[:1000]).want(204)
	owned := c.one.as("ann").post("/quota", data[:600]).location()

	degraded := func() {
		t.Helper()
		for _, a := range []*answer{
			c.two.from(1000).do("PATCH", url, data[1000:]), c.two.as("ann").post("/quota", data[:1]),
			c.one.post("/rate", data), c.one.post("/single", data), c.two.get("/progress/p"),
		} {
			if a.refused(503, "redis_unavailable"); a.header.Get("Retry-After") == "" || !strings.Contains(a.Detail, "Redis") {
				t.Errorf("the refusal is not clear: %v %s", a.header, a.body)
			}
		}
		c.one.with("X-Progress-ID", "other").takesAnUpload()
		c.two.as("ann").get(owned).want(200).is(data[:600])
		c.two.get("/readyz").want(200)
	}
	c.signal("redis", syscall.SIGSTOP) // silent, as behind a broken network
	degraded()
	c.kill("redis")
	degraded()

	c.revive("redis")
	settled(t, func() *answer { return c.two.from(1000).do("PATCH", url, data[1000:]) }).want(204)
	c.one.get(url).is(data)
	settled(t, func() *answer { return c.two.as("ann").post("/quota", data[:401]) }).refused(413, "quota_exceeded")
	settled(t, func() *answer { return c.one.as("ann").post("/quota", data[:400]) }).want(201)
	settled(t, func() *answer { return c.one.post("/rate", data) }).want(201)
}

func TestS3GoesAwayAndComesBack(t *testing.T) {
	t.Parallel()
	c := startCluster(t, clusterConfig)
	data := random(5000)
	url := c.one.create("/tus/", len(data)).location()
	c.one.from(0).do("PATCH", url, data[:1000]).want(204)

	c.kill("s3")
	c.one.post("/upload", data).refused(503, "storage_unavailable")
	c.two.from(1000).do("PATCH", url, data[1000:]).refused(503, "storage_unavailable")
	c.two.get("/readyz").refused(503, "storage_unavailable")
	c.two.get("/healthz").want(200)

	c.revive("s3")
	settled(t, func() *answer { return c.two.get("/readyz") }).want(200)
	c.two.from(1000).do("PATCH", url, data[1000:]).want(204)
	c.one.get(url).is(data)
}

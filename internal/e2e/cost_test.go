//go:build services

package e2e

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// monitor returns a function that counts the commands which Redis was sent since
// its last call. It leaves out those that no request causes, and those within scripts.
func monitor(t *testing.T, redis *testenv.Redis) func() int {
	conn, err := net.Dial("tcp", redis.Addr)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	fmt.Fprintf(conn, "AUTH %s\r\nMONITOR\r\n", testenv.RedisPassword)
	lines := bufio.NewScanner(conn)
	lines.Scan()
	lines.Scan()
	ofRequest := regexp.MustCompile(`^\S+ \[\d+ 127.*"sluice:v1:(lock:|rate:|slots:|quota:files:)`)
	return func() (n int) {
		redis.Do(t, "ECHO counted")
		conn.SetDeadline(time.Now().Add(patience))
		for lines.Scan() && !strings.Contains(lines.Text(), `"ECHO"`) {
			if ofRequest.MatchString(lines.Text()) {
				n++
			}
		}
		must(t, lines.Err())
		return n
	}
}

// The manual's sizing rests on these counts.
func TestDocumentedRequestCounts(t *testing.T) {
	t.Parallel()
	redis, s3 := testenv.StartRedis(t), testenv.StartS3(t)
	proxy := testenv.StartFaultProxy(t, s3.Endpoint)
	var requests atomic.Int64
	proxy.Inject(func(*http.Request) testenv.Fault { requests.Add(1); return testenv.Pass })
	g := serve(t, `
auth: {api_keys: [{owner: ann, key: the-api-key-of-ann}]}
routes:
  - path: /upload
  - {path: /rate, limits: {rate: 1000/s}}
  - {path: /slots, limits: {max_uploads_per_client: 100}}
  - {path: /quota, tus: /quota-tus/, chain: [quota: {owner: 1TB}, digest, store]}
`, append(s3.Via(proxy).Env(), "SLUICE_STORAGE="+s3.URL("p"), "SLUICE_REDIS="+redis.URL)...)
	c, commands := client{t: t, base: g.url}.as("ann"), monitor(t, redis)
	page := string(read(t, testenv.Root(t), "docs", "cluster.md"))

	// counts runs the work, which calls start where the counted part begins.
	// Renewals and upkeep can add to one run's counts, so the least ones stand.
	counts := func(row string, work func(start func())) {
		t.Helper()
		toS3, toRedis := 1<<30, 1<<30
		for range 10 {
			start := func() { requests.Store(0); commands() }
			start()
			work(start)
			toS3, toRedis = min(toS3, int(requests.Load())), min(toRedis, commands())
			if strings.Contains(page, fmt.Sprintf("| %s | %d | %d |", row, toS3, toRedis)) {
				return
			}
		}
		t.Errorf("docs/cluster.md lacks the row | %s | %d | %d |", row, toS3, toRedis)
	}
	small, large := random(4096), random(24*mib)
	put := func(route string, data []byte) func(func()) {
		return func(func()) { c.do("PUT", route+"/a.bin", data).want(201) }
	}
	counts("a file of 4 KiB", put("/upload", small))
	counts("the same with `rate`", put("/rate", small))
	counts("the same with `max_uploads_per_client`", put("/slots", small))
	counts("the same with an owner's quota", put("/quota", small))
	counts("a file of 24 MiB, or three parts", put("/upload", large))
	counts("a download of 4 KiB", func(start func()) {
		url := c.post("/upload", small).location()
		start()
		c.get(url).want(200)
	})
	counts("tus: the creation", func(func()) { c.create("/tus/", len(large)).want(201) })
	after := func(path string, before int, request func(url string)) func(func()) {
		return func(start func()) {
			url := c.create(path, len(large)).location()
			for from := 0; from < before; from += 8 * mib {
				c.from(from).do("PATCH", url, large[from:min(from+8*mib, before)]).want(204)
			}
			start()
			request(url)
		}
	}
	patch := func(from, to int) func(string) {
		return func(url string) { c.from(from).do("PATCH", url, large[from:to]).want(204) }
	}
	counts("tus: a HEAD", after("/tus/", 1, func(url string) { c.tus().do("HEAD", url, nil).want(200) }))
	counts("tus: a PATCH within a part", after("/tus/", 1, patch(1, 4096)))
	counts("tus: the same with an owner's quota", after("/quota-tus/", 1, patch(1, 4096)))
	counts("tus: the last PATCH of three, of a part each", after("/tus/", 16*mib, patch(16*mib, 24*mib)))
}

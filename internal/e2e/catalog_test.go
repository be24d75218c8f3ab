//go:build services

package e2e

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// startWithCatalog runs scripts/cluster with PostgreSQL, as `make cluster` does.
func startWithCatalog(t *testing.T) *cluster {
	t.Helper()
	c := launchCluster(t, append(freeAddrs(t), testenv.FreeAddr(t)), nil, "--config", write(t, t.TempDir(), "sluice.yaml", []byte(clusterConfig)))
	c.prints("Ctrl-C", 1)
	return c
}

func TestNodesShareACatalog(t *testing.T) {
	t.Parallel()
	c := startWithCatalog(t)
	one, two := c.one.as("ann"), c.two.as("ann")

	// These fill the quota to the byte, and all must pass.
	data, urls := random(50), make([]string, 18)
	var wg sync.WaitGroup
	for i := range urls {
		wg.Go(func() {
			urls[i] = settled(t, func() *answer { return []client{one, two}[i%2].post("/quota", data) }).location()
		})
	}
	resumable := one.create("/quota-tus/", 100).location()
	two.from(0).do("PATCH", resumable, random(100)).want(204)
	wg.Wait()
	one.post("/quota", random(1)).refused(413, "quota_exceeded")
	two.do("DELETE", urls[0], nil).want(204)

	c.kill("postgres")
	eventually(t, "PostgreSQL's sessions have ended", func() bool { return two.post("/quota", random(51)).status == 503 })
	two.get(urls[1]).want(200).is(data)
	c.kill("redis") // which forgets all
	c.kill("node1")
	c.revive("node1")
	settled(t, func() *answer { return one.post("/quota", random(51)) }).refused(413, "quota_exceeded")
	settled(t, func() *answer { return two.post("/quota", data) }).want(201)

	c.Stop()
	must(t, c.leftNothing())
}

func TestANodeWithACatalogReadsNoFile(t *testing.T) {
	t.Parallel()
	redis, s3, pg := testenv.StartRedis(t), testenv.StartS3(t), testenv.StartPostgres(t)
	proxy := testenv.StartFaultProxy(t, s3.Endpoint)
	node := func(env ...string) (*gateway, client) {
		env = append(append(env, s3.Via(proxy).Env()...), "SLUICE_STORAGE="+s3.URL("p"), "SLUICE_REDIS="+redis.URL)
		g := serve(t, clusterConfig+"  - {path: /brief, expire_after: 1s}\n", env...)
		return g, client{t: t, base: g.url}.as("ann")
	}
	old, c := node()
	var last *answer
	for range 9 {
		last = settled(t, func() *answer { return c.post("/quota", random(100)) }).want(201)
	}
	old.Stop()
	first, one := node("SLUICE_CATALOG=" + pg.URL)

	var reads atomic.Int64
	proxy.Inject(func(r *http.Request) testenv.Fault {
		if strings.Contains(r.URL.Path+r.URL.Query().Get("prefix"), "p/files/") && !r.URL.Query().Has("uploads") && !strings.HasSuffix(r.URL.Path, ".ready") {
			reads.Add(1)
		}
		return testenv.Pass
	})
	_, two := node("SLUICE_CATALOG=" + pg.URL)
	redis.Do(t, "FLUSHALL")
	settled(t, func() *answer { return two.post("/quota", random(101)) }).refused(413, "quota_exceeded")
	if reads.Load() != 0 {
		t.Errorf("a start and a recount made %d requests about files", reads.Load())
	}

	// A node is killed when the bucket has taken its file, and the catalog has not.
	stored := make(chan struct{})
	proxy.Inject(func(r *http.Request) testenv.Fault {
		if r.Method == http.MethodPut && strings.Contains(r.URL.Path, "p/files/") {
			r.Body = afterBody{r.Body, sync.OnceFunc(func() { first.Kill(); close(stored) })}
			*r = *r.WithContext(t.Context())
		}
		return testenv.Pass
	})
	one.begin("PUT", "/quota/a.bin", 60).send(random(60))
	<-stored
	proxy.Inject(nil)
	eventually(t, "the file is in the catalog", func() bool {
		two.post("/quota", random(41)).refused(413, "quota_exceeded")
		return pg.Do(t, "SELECT sum(bytes) FROM sluice_usage") == "960"
	})
	eventually(t, "the file counts once", func() bool { return two.post("/quota", random(40)).status == 201 })

	must(t, os.Remove(filepath.Join(s3.Dir, "p", "files", last.Files[0].Key)))
	pg.Do(t, block(t, "docs/cluster.md", "sql", "UPDATE"))
	eventually(t, "a file that was removed by hand frees its quota", func() bool { return two.post("/quota", random(100)).status == 201 })

	brief := filepath.Join(s3.Dir, "p", "files", two.post("/brief", random(1)).want(201).Files[0].Key)
	eventually(t, "an expired file is removed", func() bool { _, err := os.Stat(brief); return os.IsNotExist(err) })
}

// afterBody calls a function when a request's body has been read.
type afterBody struct {
	io.ReadCloser
	then func()
}

func (b afterBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err == io.EOF {
		b.then()
	}
	return n, err
}

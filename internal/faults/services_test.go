//go:build services

package faults

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/azurestore"
	"github.com/sluice-gateway/sluice/upload/storage/gcsstore"
	"github.com/sluice-gateway/sluice/upload/storage/s3store"
)

// pooled is how many idle connections a node may keep to a service.
const pooled = 16

// bucket is what the stores in buckets have in common.
type bucket interface {
	storage.Resumer
	storage.Sweeper
	io.Closer
}

func inBucket(server *testenv.ObjectStore, more ...string) []string {
	return slices.Concat(server.Env(), []string{"SLUICE_STORAGE=" + server.URL("p")}, more)
}

func openBucket(t *testing.T, server *testenv.ObjectStore) (store bucket) {
	server.Setenv(t)
	var err error
	switch url := server.URL("p"); {
	case strings.HasPrefix(url, "gs:"):
		store, err = gcsstore.Open(t.Context(), url, gcsstore.Options{})
	case strings.HasPrefix(url, "azure:"):
		store, err = azurestore.Open(t.Context(), url, azurestore.Options{})
	default:
		store, err = s3store.Open(t.Context(), url, s3store.Options{})
	}
	must(t, err)
	t.Cleanup(func() { _ = store.Close() })
	return store
}

// inventoryOf lists a bucket's files and resumable uploads.
func inventoryOf(t *testing.T, store bucket) func() (keys, uploads []string) {
	return func() (keys, uploads []string) {
		for info, err := range store.List(t.Context(), "") {
			if err != nil {
				t.Fatal(err)
			}
			keys = append(keys, info.Key)
		}
		for id, err := range store.ListPartials(t.Context()) {
			if err != nil {
				t.Fatal(err)
			}
			p, err := store.OpenPartial(t.Context(), id)
			must(t, err)
			if !hasNoURL(p.State()) {
				uploads = append(uploads, id)
			}
			must(t, p.Close())
		}
		return keys, uploads
	}
}

func TestKillOnS3(t *testing.T) {
	s3 := testenv.StartS3(t)
	n := newNode(t, killYAML, inBucket(s3)...)
	store := openBucket(t, s3)
	empty := filesBelow(s3.Dir)
	killRepeatedly(n, times(3, 25), inventoryOf(t, store))

	// A node sweeps a bucket only after an hour, since other nodes may be at work.
	n.Stop()
	for id, err := range store.ListPartials(t.Context()) { // what files in pieces leave until they expire
		must(t, errors.Join(err, store.DeletePartial(t.Context(), id)))
	}
	n.await(func() string {
		if err, left := store.Sweep(t.Context(), 0), filesBelow(s3.Dir); err != nil || !slices.Equal(left, empty) {
			return fmt.Sprint("not swept: ", left, err)
		}
		return ""
	})
}

func TestKillOnOtherBuckets(t *testing.T) {
	for _, name := range []string{"fake-gcs-server", "azurite"} {
		t.Run(name, func(t *testing.T) {
			server := testenv.ObjectStores[name](t)
			killRepeatedly(newNode(t, killYAML, inBucket(server)...), times(1, 12), inventoryOf(t, openBucket(t, server)))
		})
	}
}

func TestKillWithRedisAndPostgres(t *testing.T) {
	s3 := testenv.StartS3(t)
	n := newNode(t, killYAML, inBucket(s3, "SLUICE_REDIS="+testenv.StartRedis(t).URL, "SLUICE_CATALOG="+testenv.StartPostgres(t).URL)...)
	n.lags = true
	killRepeatedly(n, times(1, 6), inventoryOf(t, openBucket(t, s3)))
	n.run("fsck")
}

// Redis outlives the node, with its holds on the quota for two uploads. The bucket
// has got only one of these.
func TestKillAmidACreation(t *testing.T) {
	s3 := testenv.StartS3(t)
	proxy := testenv.StartFaultProxy(t, s3.Endpoint)
	n := newNode(t, withQuotas, inBucket(s3.Via(proxy), "SLUICE_REDIS="+testenv.StartRedis(t).URL)...)
	n.lags = true
	n.start().wantUsed("ann", 0)
	n.createTus(1000)
	killed := make(chan struct{})
	kill := sync.OnceFunc(func() { n.Kill(); close(killed) })
	proxy.Inject(func(r *http.Request) testenv.Fault {
		if r.Method == http.MethodPut && strings.Contains(r.URL.Path, "/partials/") {
			kill()
			panic(http.ErrAbortHandler)
		}
		return testenv.Pass
	})
	if r, err := n.send("POST", "/tus/", "", as("ann"), tusOn, "Upload-Length: 5000"); err == nil {
		t.Fatalf("got %v", r)
	}
	<-killed
	proxy.Inject(nil)
	n.start().wantUsed("ann", 1000)
}

func TestACopyToS3KeepsPieces(t *testing.T) {
	s3 := testenv.StartS3(t)
	copyPieces(t, s3.URL("p"), s3.Env()...)
}

func TestPostgresGoesAway(t *testing.T) {
	s3, pg := testenv.StartS3(t), testenv.StartPostgres(t)
	n := startNode(t, withQuotas+"log: {level: debug}\n", inBucket(s3, "SLUICE_CATALOG="+pg.URL)...)
	noLeak, content := n.leakCheck(pooled), noise("content", 200_000)
	kept := n.do("PUT", "/upload/kept", "kept", as("ann")).files()[0]
	others, halves := n.beginOthers(content), n.sendHalves(content)
	pg.Stop()
	for _, h := range halves {
		h.finish().want(503, "_unavailable")
	}
	others.wantRefused(503)
	n.do("GET", kept.URL, "", as("ann")).want(200, "kept")
	n.do("GET", "/files", "", as("ann")).want(503)
	n.do("DELETE", kept.URL, "", as("ann")).want(503)

	pg.Restart(t)
	n.lags = true
	n.resume(halves[2].url, content)
	others.finish()
	n.wantUsed("ann", len("kept"))
	n.do("GET", "/files", "", as("ann")).want(200, `"usage":{"files":1,"bytes":4,`)
	n.run("fsck")
	n.collect(kept.URL, "kept")
	noLeak()
	n.wantNoSecret(testenv.PostgresPassword)
}

func TestS3GoesAway(t *testing.T) {
	s3 := testenv.StartS3(t)
	outlastBucket(t, s3, s3.Stop, func() { s3.Restart(t) })
}

// The emulators would forget their objects in a restart, so the way to them is cut.
func TestOtherBucketsGoAway(t *testing.T) {
	for _, name := range []string{"fake-gcs-server", "azurite"} {
		t.Run(name, func(t *testing.T) {
			server := testenv.ObjectStores[name](t)
			proxy := testenv.StartFaultProxy(t, server.Endpoint)
			outlastBucket(t, server.Via(proxy),
				func() { proxy.Inject(func(*http.Request) testenv.Fault { return testenv.CutRequest }) },
				func() { proxy.Inject(nil) })
		})
	}
}

// outlastBucket has a bucket go away amid uploads of every kind, and come back.
func outlastBucket(t *testing.T, server *testenv.ObjectStore, goAway, comeBack func()) {
	inventory := inventoryOf(t, openBucket(t, server))
	n := startNode(t, withQuotas+"s3: {part_size: 5MiB}\nlog: {level: debug}\n", inBucket(server)...)
	noLeak, content := n.leakCheck(pooled), noise("content", 12<<20)
	others, halves := n.beginOthers(content[:200_000]), n.sendHalves(content)
	goAway()
	for _, h := range halves {
		h.send(h.rest)
	}
	others.wantRefused(503)
	for _, h := range halves {
		h.reply().want(503, "storage_unavailable")
	}
	n.do("GET", "/healthz", "").want(200)
	n.do("GET", "/readyz", "").want(503)

	comeBack()
	others.finish()
	n.resume(halves[2].url, content)
	n.wantWorking()
	noLeak()
	n.wantUsed("ann", 0)
	if keys, uploads := inventory(); len(keys)+len(uploads) > 0 {
		t.Errorf("left in the bucket: %v, %v", keys, uploads)
	}
	n.wantNoSecret("sluice-test-secret", testenv.AzureKey, "Signature=")
}

func TestRedisGoesAway(t *testing.T) {
	redis := testenv.StartRedis(t)
	n := startNode(t, withQuotas+"log: {level: debug}\n", "SLUICE_REDIS="+redis.URL)
	n.wantUsed("ann", 0) // the first lock starts a subscription that stays
	noLeak, content := n.leakCheck(pooled), noise("content", 200_000)
	kept := n.do("PUT", "/upload/kept", "kept", as("ann")).files()[0]
	others, halves := n.beginOthers(content), n.sendHalves(content)
	redis.Stop()
	others.wantRefused(503)
	for _, h := range halves[:2] {
		h.finish().want(503, "redis_unavailable")
	}
	// A PATCH has its quota already, and may end before it misses its lock.
	if r := halves[2].finish(); !slices.Contains([]int{204, 409, 503}, r.StatusCode) {
		t.Errorf("the PATCH got %v", r)
	}
	n.do("GET", kept.URL, "", as("ann")).want(200, "kept")

	redis.Restart(t) // empty
	n.await(func() string { return n.quotaComplaint("ann", len("kept")+4*len(content)) })
	others.finish()
	n.resume(halves[2].url, content)
	n.collect(kept.URL, "kept")
	noLeak()
	n.wantUsed("ann", 0)
	n.wantNoSecret(testenv.RedisPassword)
}

func TestClamdGoesAway(t *testing.T) {
	clamd := testenv.Clamd(t)
	n := startNode(t, strings.Replace(withQuotas, "digest,", "clamav: {address: '"+clamd.Address+"'}, digest,", 1))
	noLeak, content := n.leakCheck(0), noise("content", 200_000)
	n.wantWorking()
	halves := n.sendHalves(content)
	clamd.Kill()
	for _, h := range halves {
		h.finish().want(503, "scanner_unavailable")
	}
	if r := n.do("HEAD", halves[2].url, "", as("ann"), tusOn); r.StatusCode == 200 {
		offset := r.number("Upload-Offset")
		n.do("PATCH", halves[2].url, content[offset:], as("ann"), tusOn, tusType, fmt.Sprint("Upload-Offset: ", offset)).want(503)
	}
	// The resumable upload has all its bytes, and must not pass for a success.
	n.do("HEAD", halves[2].url, "", as("ann"), tusOn).want(423)
	if files := n.filesIn("files"); len(files) > 0 {
		t.Errorf("published without a scan: %v", files)
	}
	n.do("DELETE", halves[2].url, "", as("ann"), tusOn).want(204)
	noLeak()
	n.wantUsed("ann", 0)
}

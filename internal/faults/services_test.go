//go:build services

package faults

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage/s3store"
)

// pooled is how many idle connections a node may keep to a service.
const pooled = 16

func openBucket(t *testing.T, s3 *testenv.S3) *s3store.Store {
	s3.Setenv(t)
	store, err := s3store.Open(t.Context(), s3.URL("p"), s3store.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	return store
}

// inventoryOf lists a bucket's files and resumable uploads.
func inventoryOf(t *testing.T, store *s3store.Store) func() (keys, uploads []string) {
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
			uploads = append(uploads, id)
		}
		return keys, uploads
	}
}

func TestKillOnS3(t *testing.T) {
	s3 := testenv.StartS3(t)
	n := newNode(t, killYAML, append(s3.Env(), "SLUICE_STORAGE="+s3.URL("p"))...)
	store := openBucket(t, s3)
	empty := filesBelow(s3.Dir)
	killRepeatedly(n, times(3, 25), inventoryOf(t, store))

	// A node sweeps a bucket only after an hour, since other nodes may be at work.
	n.Stop()
	n.await(func() string {
		if err, left := store.Sweep(t.Context(), 0), filesBelow(s3.Dir); err != nil || !slices.Equal(left, empty) {
			return fmt.Sprint("not swept: ", left, err)
		}
		return ""
	})
}

func TestS3GoesAway(t *testing.T) {
	s3 := testenv.StartS3(t)
	inventory := inventoryOf(t, openBucket(t, s3))
	n := startNode(t, withQuotas+"s3: {part_size: 5MiB}\nlog: {level: debug}\n", append(s3.Env(), "SLUICE_STORAGE="+s3.URL("p"))...)
	noLeak, content := n.leakCheck(pooled), noise("content", 12<<20)
	halves := n.sendHalves(content)
	s3.Stop()
	for _, h := range halves {
		h.send(h.rest)
	}
	for _, h := range halves {
		h.reply().want(503, "storage_unavailable")
	}
	n.do("GET", "/healthz", "").want(200)
	n.do("GET", "/readyz", "").want(503)

	s3.Restart(t)
	n.resume(halves[2].url, content)
	n.wantWorking()
	noLeak()
	n.wantUsed("ann", 0)
	if keys, uploads := inventory(); len(keys)+len(uploads) > 0 {
		t.Errorf("left in the bucket: %v, %v", keys, uploads)
	}
	n.wantNoSecret("sluice-test-secret", "Signature=")
}

func TestRedisGoesAway(t *testing.T) {
	redis := testenv.StartRedis(t)
	n := startNode(t, withQuotas+"log: {level: debug}\n", "SLUICE_REDIS="+redis.URL)
	n.wantUsed("ann", 0) // the first lock starts a subscription that stays
	noLeak, content := n.leakCheck(pooled), noise("content", 200_000)
	kept := n.do("PUT", "/upload/kept", "kept", as("ann")).files()[0]
	halves := n.sendHalves(content)
	redis.Stop()
	for _, h := range halves[:2] {
		h.finish().want(503, "redis_unavailable")
	}
	// A PATCH has its quota already, and may end before it misses its lock.
	if r := halves[2].finish(); !slices.Contains([]int{204, 409, 503}, r.StatusCode) {
		t.Errorf("the PATCH got %v", r)
	}
	n.do("GET", kept.URL, "", as("ann")).want(200, "kept")

	redis.Restart(t) // empty
	n.await(func() string { return n.quotaComplaint("ann", len("kept")+len(content)) })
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

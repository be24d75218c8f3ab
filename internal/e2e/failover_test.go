//go:build services

package e2e

import (
	"strconv"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

func TestRedisFailsOverUnderRunningUploads(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(testing.TB, ...string) *testenv.RedisGroup{
		"sentinel": testenv.StartRedisSentinel, "cluster": testenv.StartRedisCluster,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis, s3 := start(t), testenv.StartS3(t)
			node := func() client {
				g := serve(t, clusterConfig, append(s3.Env(), "SLUICE_STORAGE="+s3.URL("p"), "SLUICE_REDIS="+redis.URL)...)
				return client{t: t, base: g.url}.as("ann")
			}
			one, two := node(), node()
			data := random(100_000)
			plain := one.begin("PUT", "/upload/a.bin", len(data)).send(data[:1000])
			counted := one.with("X-Progress-ID", "counted").begin("PUT", "/quota/a.bin", 200).send(data[:100])
			one.progress("counted", "uploading", 0)
			var urls [4]string
			var patches [4]*pending
			for i := range urls {
				urls[i] = one.create("/tus/", len(data)).location()
				patches[i] = hang(one, strconv.Itoa(i), urls[i], data, 0, 30_000)
			}

			// The replica follows nobody for a moment, and so misses an upload.
			redis.Servers[1].Do(t, "CONFIG SET masterauth wrong")
			redis.Servers[0].Do(t, "CLIENT KILL TYPE replica")
			settled(t, func() *answer { return two.post("/quota", data[:600]) }).want(201)
			redis.Servers[0].Stop()

			for _, c := range []client{two, one} {
				settled(t, func() *answer { return c.post("/quota", data[:401]) }).refused(413, "quota_exceeded")
			}
			two.get(plain.send(data[1000:]).answer().location()).is(data)
			two.get(counted.send(data[100:200]).answer().location()).is(data[:200])

			// A PATCH has kept its lock or lost it. Either way the upload goes on elsewhere.
			patches[0].conn.Write(data[30_000:])
			for _, url := range urls {
				eventually(t, "the upload is finished", func() bool {
					head := two.tus().do("HEAD", url, nil)
					offset, _ := strconv.Atoi(head.header.Get("Upload-Offset"))
					return head.status == 200 && (offset == len(data) || two.from(offset).do("PATCH", url, data[offset:]).status == 204)
				})
				one.get(url).want(200).is(data)
			}
			two.post("/quota", data[:201]).refused(413, "quota_exceeded")
			one.post("/quota", data[:200]).want(201)
		})
	}
}

//go:build services

package e2e

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

const bucketConfig = `
s3: {part_size: 5MiB}
routes:
  - {path: /upload, tus_expire_after: 876000h}
  - {path: /named, key: "{name}"}
  - {path: /packed, chain: [digest, compress, store]}
`

func serveBucket(t *testing.T, server *testenv.ObjectStore, config string) client {
	t.Helper()
	return client{t: t, base: serve(t, config, append(server.Env(), "SLUICE_STORAGE="+server.URL("p"))...).url}
}

func fileOf(a *answer) string { return a.header.Get("Content-Location") }

// sendInPatches makes a tus upload whose PATCHes go to the nodes in turn, and returns
// the last answer.
func sendInPatches(nodes []client, data []byte, size int) (last *answer) {
	url := nodes[0].create("/tus/", len(data)).location()
	for i := 0; i*size < len(data); i++ {
		end := min((i+1)*size, len(data))
		last = nodes[i%len(nodes)].from(i*size).do("PATCH", url, data[i*size:end]).want(204).at(end)
	}
	return last
}

func TestTwoNodesOnEveryObjectStore(t *testing.T) {
	for name, start := range testenv.ObjectStores {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := start(t)
			one, two := serveBucket(t, server, bucketConfig), serveBucket(t, server, bucketConfig)
			for _, route := range []string{"/upload", "/named", "/named", "/packed"} {
				for _, data := range [][]byte{bytes.Repeat([]byte("text "), 1000), random(6 * mib)} {
					url := one.post(route, data).location()
					two.get(url).want(200).is(data)
					two.do("HEAD", url, nil).want(200)
					if route == "/upload" {
						two.with("Range", "bytes=-100").get(url).want(206).is(data[len(data)-100:])
						two.with("Range", "bytes=7-99").get(url).want(206).is(data[7:100])
					}
					if len(data) < mib {
						two.do("DELETE", url, nil).want(204)
						one.get(url).refused(404, "not_found")
					}
				}
			}
			data := random(12 * mib)
			for _, size := range []int{len(data), 2*mib + 1} {
				two.get(fileOf(sendInPatches([]client{one, two}, data, size))).want(200).is(data)
			}
		})
	}
}

// tusd 2.9.1 makes two requests to create an upload, three in each PATCH to learn its
// offset, one for each part and one to complete it. A PATCH below 5 MiB costs two
// more in the next, which reads it back.
func TestNoMoreRequestsThanTusd(t *testing.T) {
	t.Parallel()
	server := testenv.StartS3(t)
	proxy := testenv.StartFaultProxy(t, server.Endpoint)
	var requests atomic.Int32
	proxy.Inject(func(*http.Request) testenv.Fault { requests.Add(1); return testenv.Pass })
	c := serveBucket(t, server.Via(proxy), "{}")
	for size, tusd := range map[int]int32{mib: 31, 3 * mib: 27, 6 * mib: 23} {
		// Renewals and upkeep can add to one run's count.
		least := int32(1 << 30)
		for try := 0; try < 3 && least > tusd; try++ {
			requests.Store(0)
			sendInPatches([]client{c}, random(5*size), size)
			least = min(least, requests.Load())
		}
		if least > tusd {
			t.Errorf("five PATCHes of %d bytes take %d requests, and tusd's %d", size, least, tusd)
		}
	}
}

// released is what the first release left in a bucket. Never change the file.
type released struct {
	Objects []struct {
		Name, ContentType, Encoding string
		Metadata                    map[string]string
		Gzip                        []byte
	}
	// Uploads hold the first Size bytes of pattern. URL is that of a file or, if
	// Offset is set, of a tus upload.
	Uploads []struct {
		URL    string
		Size   int
		Offset *int
	}
}

func pattern(size int) []byte {
	return bytes.Repeat([]byte("0123456789abcdefghijklmnopqrstuvwxyz\n"), size/37+1)[:size]
}

func TestOpensS3Layout1(t *testing.T) {
	var fixture released
	must(t, json.Unmarshal(read(t, "testdata", "s3-layout1.json"), &fixture))
	for _, name := range []string{"versitygw", "minio"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := testenv.ObjectStores[name](t)
			bucket := server.Client()
			for _, o := range fixture.Objects {
				packed, err := gzip.NewReader(bytes.NewReader(o.Gzip))
				must(t, err)
				data, err := io.ReadAll(packed)
				must(t, err)
				in := &s3.PutObjectInput{Bucket: &server.Bucket, Key: aws.String("p/" + o.Name), Body: bytes.NewReader(data), Metadata: o.Metadata, ContentType: &o.ContentType}
				if o.Encoding != "" {
					in.ContentEncoding = &o.Encoding
				}
				_, err = bucket.PutObject(t.Context(), in)
				must(t, err)
			}
			c := serveBucket(t, server, bucketConfig)
			for _, u := range fixture.Uploads {
				data, url := pattern(u.Size), u.URL
				if u.Offset != nil {
					a := c.tus().do("HEAD", url, nil).want(200).at(*u.Offset)
					if *u.Offset < u.Size {
						a = c.from(*u.Offset).do("PATCH", url, data[*u.Offset:]).want(204)
					}
					url = fileOf(a)
				}
				c.get(url).want(200).is(data)
				c.do("DELETE", url, nil).want(204)
			}
			out, err := bucket.ListObjectsV2(t.Context(), &s3.ListObjectsV2Input{Bucket: &server.Bucket})
			must(t, err)
			for _, o := range out.Contents {
				if name := *o.Key; name != "p/format.json" && !strings.HasPrefix(name, "p/partials/") && !strings.HasPrefix(name, "p/leases/") {
					t.Errorf("%s is left", name)
				}
			}
		})
	}
}

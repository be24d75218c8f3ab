package tus

import (
	"bufio"
	"context"
	"crypto/sha1"
	"fmt"
	"hash/crc32"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/upload"
)

func TestEveryWayGivesTheSameFile(t *testing.T) {
	data := random(700_000)
	meta := "Upload-Metadata: filename " + b64("../résumé.txt") + ",filetype " + b64("Text/Plain; charset=utf-8") + ",flag"
	ways := map[string]func(f *fixture) string{
		"one patch": func(f *fixture) string {
			url := f.create(length(len(data)), meta)
			f.patch(url, 0, data).is(204, at(len(data)), "Content-Location: /files/"+idOf(url), "Upload-Expires: ")
			return url
		},
		"several patches": func(f *fixture) string {
			url := f.create(length(len(data)), meta)
			f.patch(url, 0, data[:1]).is(204, at(1), "Content-Location: ")
			f.patch(url, 1, chunked(data[1:5000])).is(204, at(5000))
			f.head(url).is(200, at(5000), length(len(data)), meta, "Cache-Control: no-store")
			f.do("GET", url, nil).is(409, "upload_incomplete")
			f.do("POST", url, data[5000:], at(5000), "X-HTTP-Method-Override: PATCH").is(204, at(len(data)))
			return url
		},
		"with the creation": func(f *fixture) string {
			return f.do("POST", "/tus", data, length(len(data)), meta).is(201, at(len(data))).header.Get("Location")
		},
		"deferred length": func(f *fixture) string {
			url := f.do("POST", "/tus/", chunked(data[:10]), deferred, meta).is(201, at(10)).header.Get("Location")
			f.patch(url, 10, data[10:]).is(204, at(len(data)))
			f.head(url).is(200, deferred, "Upload-Length: ")
			f.patch(url, len(data), []byte{}, length(len(data))).is(204)
			return url
		},
		"concatenation": func(f *fixture) string {
			a, b := f.create(partial, length(300)), f.create(partial, deferred)
			f.patch(b, 0, data[300:], length(len(data)-300)).is(204)
			f.patch(a, 0, data[:300]).is(204)
			f.head(a).is(200, partial, at(300))
			concat := "Upload-Concat: final;" + a + " http://" + f.addr + b
			url := f.create(concat, meta)
			f.do("POST", "/tus/", nil, concat, meta).is(201, "Location: "+url) // the first answer was lost
			f.head(url).is(200, concat)
			f.patch(url, len(data), []byte{}).is(403)
			return url
		},
	}
	for kind, chain := range chains {
		for name, way := range ways {
			t.Run(kind+"/"+name, func(t *testing.T) {
				f := start(t, chain)
				url := way(f)
				f.head(url).is(200, at(len(data)), length(len(data)), "Content-Location: /files/"+idOf(url), "Upload-Defer-Length: ")
				f.holds(url, data)
				uploads := 1
				if name == "concatenation" {
					uploads = 3
				}
				f.has(1, uploads, int64(len(data)))
				if len(f.forms()) != 1 {
					t.Fatalf("delivered %d times", len(f.forms()))
				}
				form := f.forms()[0]
				file := form.File("file")
				got := fmt.Sprint(file.Name, " ", file.ContentType, " ", file.Size, " ", file.CRC32C, " ", form.Values.Names())
				want := fmt.Sprintf("résumé.txt text/plain 700000 %08x [filename filetype flag]", crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)))
				if got != want {
					t.Errorf("got %s, want %s", got, want)
				}
			})
		}
	}
}

func TestNegotiation(t *testing.T) {
	f := start(t, func(f *fixture) { f.Limits.MaxFileSize = 99 })
	f.do("OPTIONS", "/tus/", nil, "Tus-Resumable: 0.2").is(204, "Tus-Version: 1.0.0", "Tus-Max-Size: 99", "Tus-Extension: "+extensions)
	f.do("POST", "/tus/", nil, length(1), "Tus-Resumable: 0.2").is(412, "Tus-Version: 1.0.0", "Tus-Resumable: 1.0.0")
	f.has(0, 0, 0)
}

func TestBadRequestsChangeNothing(t *testing.T) {
	f := start(t, func(f *fixture) { f.Limits = upload.Limits{MaxFileSize: 100, MaxFields: 2} })
	f.do("POST", "/tus/", nil).is(400, "either Upload-Length")
	f.do("POST", "/tus/", nil, length(1), deferred).is(400, "either Upload-Length")
	f.do("POST", "/tus/", nil, "Upload-Defer-Length: 2").is(400, "must be 1")
	f.do("POST", "/tus/", nil, length(-1)).is(400, "number of bytes")
	f.do("POST", "/tus/", nil, length(101)).is(413, "max_file_size")
	f.do("POST", "/tus/", nil, length(1), "Upload-Metadata: a,b,c").is(413, "max_fields")
	f.do("POST", "/tus/", nil, length(1), "Upload-Metadata: filename a.txt").is(400, "Base64")
	f.do("POST", "/tus/", nil, length(1), "Upload-Concat: whole").is(400, "Upload-Concat")
	f.do("POST", "/tus/", []byte("ab"), length(1)).is(413, "length_exceeded")
	f.do("POST", "/tus/", chunked([]byte("ab")), length(1)).is(413, "length_exceeded", "Location: ")
	f.do("POST", "/tus/", []byte("a"), length(1), "Content-Type: text/plain").is(415)
	f.has(0, 0, 0)

	url := f.create(length(100))
	f.patch(url, 0, random(10)).is(204)
	f.patch(url, 9, random(1)).is(409, "is at 10")
	f.patch(url, 11, random(1)).is(409)
	f.patch(url, 10, random(91)).is(413)
	f.patch(url, 10, chunked(random(91))).is(413)
	f.patch(url, 10, random(1), length(11)).is(400, "cannot be changed")
	f.patch(url, 10, random(1), "Content-Type: text/plain").is(415)
	f.do("PATCH", url, random(1)).is(400, "no Upload-Offset")
	f.do("PUT", url, random(1)).is(405)
	f.head(url).is(200, at(10), length(100))
	f.head("/tus/"+strings.Repeat("0", 32)).is(404, "Upload-Offset: ")
	f.head("/tus/nonsense").is(404)
	f.has(0, 1, 100)
}

func TestEmptyFileIsCompleteAtCreation(t *testing.T) {
	for kind, chain := range chains {
		t.Run(kind, func(t *testing.T) {
			f := start(t, chain)
			url := f.create(length(0))
			f.has(1, 1, 0)
			f.holds(url, nil)
			f.patch(url, 0, []byte{}).is(204, at(0))
		})
	}
}

func TestChecksum(t *testing.T) {
	f, data := start(t), []byte("hello world")
	sum := func(b []byte) string { s := sha1.Sum(b); return "Upload-Checksum: sha1 " + b64(string(s[:])) }
	url := f.create(deferred)
	f.patch(url, 0, data[:5], sum(data[:5])).is(204, at(5))
	f.patch(url, 5, data[5:], sum(data), length(11)).is(460)
	f.patch(url, 5, data[5:], "Upload-Checksum: rot13 AAAA").is(400, "unsupported_checksum")
	f.hang(url, 5, 6, []byte("xx"), sum(data[5:])).Close()
	f.head(url).is(200, at(5), deferred)
	f.has(0, 1, 5)
	f.patch(url, 5, data[5:], sum(data[5:]), length(11)).is(204, at(11))
	f.holds(url, data)
	if got := f.forms()[0].Files[0].CRC32C; got != "c99465aa" {
		t.Errorf("discarded bytes count in the CRC32C %s", got)
	}
}

func TestHangingPatchYieldsAndItsBytesStay(t *testing.T) {
	data := random(100_000)
	for kind, chain := range chains {
		t.Run(kind, func(t *testing.T) {
			f := start(t, chain)
			url := f.create(length(len(data)))
			conn := f.hang(url, 0, len(data), data[:30_000])
			f.head(url, "X-Owner: stranger").is(404)
			conn.Write(data[30_000:40_000]) // the stranger has not interrupted it
			f.eventually("more bytes arrive", func() bool { return f.arrived() == 40_000 })

			f.head(url).is(200, at(40_000))
			if resp, err := http.ReadResponse(bufio.NewReader(conn), nil); err != nil || resp.StatusCode != 409 {
				t.Fatalf("the old PATCH got %v, %v", resp, err)
			}
			f.hang(url, 40_000, 60_000, data[40_000:50_000])
			f.hang(url, 50_000, 50_000, data[50_000:60_000]).Close()
			f.patch(url, 60_000, data[60_000:]).is(204)
			f.holds(url, data)
		})
	}
}

func TestLongPatchIsCheckpointedOnTheWay(t *testing.T) {
	f := start(t, func(f *fixture) { f.Term = 2 * time.Second })
	url := f.create(length(100))
	conn := f.hang(url, 0, 100, random(10))
	time.Sleep(f.Term / 4)
	conn.Write(random(5))
	f.eventually("the bytes are durable", func() bool {
		p, err := f.disk.OpenPartial(context.Background(), idOf(url))
		if err != nil {
			t.Fatal(err)
		}
		defer p.Close()
		return p.Size() >= 10
	})
}

func TestOnlyTheOwnerOnTheRouteReachesAnUpload(t *testing.T) {
	const ann = "X-Owner: ann"
	f := start(t)
	other := startOn(t, f.disk, func(f *fixture) { f.Path = "/other" })
	open, part, done := f.create(length(1), ann), f.create(length(0), partial, ann), f.create(length(0), ann)
	for asker, who := range map[*fixture]string{f: "X-Owner: bob", other: ann} {
		for _, method := range []string{"HEAD", "GET", "DELETE"} {
			asker.do(method, open, nil, who).is(404)
			asker.do(method, done, nil, who).is(404)
		}
		asker.patch(open, 0, random(1), who).is(404)
		asker.do("POST", "/tus/", nil, "Upload-Concat: final;"+part, who).is(400, "does not exist")
	}
	f.has(1, 3, 0)
}

func TestTermination(t *testing.T) {
	f := start(t)
	url := f.create(length(10))
	f.hang(url, 0, 10, random(5))
	f.do("DELETE", url, nil).is(204)
	f.head(url).is(404)
	f.has(0, 0, 0)

	url = f.create(length(10))
	f.patch(url, 0, random(10)).is(204)
	f.do("DELETE", url, nil).is(204)
	f.do("GET", url, nil).is(404)
	f.has(0, 0, 0)
}

func TestDeletedFileIsNoSuccess(t *testing.T) {
	f := start(t)
	url := f.create(length(0))
	f.disk.Delete(context.Background(), idOf(url))
	f.head(url).is(410)
	f.do("GET", url, nil).is(404)
}

func TestExpiry(t *testing.T) {
	f := start(t, func(f *fixture) { f.Term = time.Second })
	lasting := startOn(t, f.disk)
	kept := lasting.create(length(1))
	done := f.do("POST", "/tus/", random(7), length(7)).is(201).header.Get("Location")
	created := f.do("POST", "/tus/", random(4), length(10)).is(201)
	url := created.header.Get("Location")
	if until, err := http.ParseTime(created.header.Get("Upload-Expires")); err != nil || time.Until(until) > time.Second {
		t.Errorf("Upload-Expires: %v, %v", until, err)
	}
	f.has(1, 3, 17)
	time.Sleep(f.Term)
	f.patch(url, 4, random(6)).is(410, "upload_expired")
	if err := f.Sweep(context.Background()); err != nil {
		t.Fatal(err)
	}
	f.has(1, 1, 7)
	lasting.head(kept).is(200)
	f.holds(done, random(7))
	f.do("GET", done, nil, "X-Owner: bob").is(404)
}

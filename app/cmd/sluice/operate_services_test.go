//go:build services

package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// eachCounting runs a test on S3 for each place where quotas can be counted.
func eachCounting(t *testing.T, test func(o *operator, files string, cataloged bool)) {
	for name, settings := range map[string]func(*testing.T) string{
		"memory":     func(*testing.T) string { return "" },
		"redis":      func(t *testing.T) string { return "redis: " + testenv.StartRedis(t).URL },
		"postgresql": func(t *testing.T) string { return "catalog: " + testenv.StartPostgres(t).URL },
	} {
		t.Run(name, func(t *testing.T) {
			s3 := testenv.StartS3(t)
			o := newOperator(t, "storage: "+s3.URL("p")+"\n"+settings(t), s3.Env()...)
			test(o, filepath.Join(s3.Dir, "p", "files"), name == "postgresql")
		})
	}
}

func TestFilesInABucket(t *testing.T) {
	eachCounting(t, func(o *operator, _ string, _ bool) { testFiles(o) })
}

func TestFsckInABucket(t *testing.T) {
	eachCounting(t, func(o *operator, files string, cataloged bool) {
		o.start("")
		changed, cut := o.put("bob", "/upload/a.txt", "12345678", 201), o.put("bob", "/upload/b.txt", "12345678", 201)
		lost := o.put("alice", "/upload/c.txt", "123456789012345", 201)
		for key, text := range map[string]string{changed.Key: "12xxxx78", cut.Key: "12", "stray": "?"} {
			os.WriteFile(filepath.Join(files, key), []byte(text), 0o644)
		}
		os.Remove(filepath.Join(files, lost.Key))
		found := []string{"damaged " + changed.ID + " " + changed.Key, "damaged " + cut.ID + " " + cut.Key, "unrecorded - stray"}
		if cataloged {
			found = append(found, "missing "+lost.ID+" "+lost.Key)
		}
		o.answer("", "fsck", 1, found...)
		o.put("alice", "/upload/d.txt", "1234567890", 413)
		o.answer("", "fsck --mend", 1, found...)
		o.put("alice", "/upload/d.txt", "1234567890", 201)

		if err := os.Remove(filepath.Join(files, "stray")); err != nil {
			o.t.Errorf("mending has removed an object: %v", err)
		}
		o.run("files rm -y "+changed.ID+" "+cut.ID, 0, "Removed 2 files")
		o.run("fsck", 0, "1 file", "no problems")
	})
}

func TestFsckFindsARecordWithoutItsObject(t *testing.T) {
	s3 := testenv.StartS3(t)
	o := newOperator(t, "  - {path: /large}\nstorage: "+s3.URL("p"), s3.Env()...)
	o.start("")
	lost := o.put("bob", "/large/a.bin", strings.Repeat("x", 9<<20), 201) // whose record is an object of its own
	o.run("fsck", 0, "no problems")
	os.Remove(filepath.Join(s3.Dir, "p", "files", lost.Key))
	o.answer("", "fsck", 1, "missing "+lost.ID)
	o.answer("", "fsck --mend", 0, "mended")
	o.run("fsck", 0, "no problems")
}

var tusAppend = []string{"Tus-Resumable", "1.0.0", "Content-Type", "application/offset+octet-stream"}

// beginTus sends the start of a file of ten bytes, and returns the upload's path.
func (o *operator) beginTus(start string) string {
	status, h, answer := o.try("bob", "POST", o.url+"/tus/", start, append([]string{"Upload-Length", "10"}, tusAppend...)...)
	if status != 201 {
		o.t.Fatalf("tus: %d %s", status, answer)
	}
	return strings.TrimPrefix(h.Get("Location"), o.url)
}

func (o *operator) finishTus(path, rest string) {
	o.t.Helper()
	offset := fmt.Sprint(10 - len(rest))
	if status, h, _ := o.try("bob", "HEAD", o.url+path, "", tusAppend...); status != 200 || h.Get("Upload-Offset") != offset {
		o.t.Fatalf("HEAD %s: %d at %s, want %s", path, status, h.Get("Upload-Offset"), offset)
	}
	if rest != "" {
		o.try("bob", "PATCH", o.url+path, rest, append([]string{"Upload-Offset", offset}, tusAppend...)...)
	}
	o.wantFile("bob", stored{URL: path}, "0123456789")
}

func TestCopyToEveryObjectStoreAndBack(t *testing.T) {
	for name, start := range testenv.ObjectStores {
		t.Run(name, func(t *testing.T) {
			bucket := start(t)
			o := newOperator(t, "  - {path: /large}", bucket.Env()...)
			o.start("")
			text := strings.Repeat("a line\n", 1_300_000)
			large, log := o.put("bob", "/large/a.txt", text, 201), o.put("bob", "/logs/b.txt", text[:7000], 201)
			half, whole := o.beginTus("01234"), o.beginTus("0123456789")
			o.run("backup "+bucket.URL("p"), 0, "Copied 3 files", "2 resumable uploads")
			o.run("fsck --storage "+bucket.URL("p"), 0, "3 files", "no problems")
			o.run("copy "+bucket.URL("p")+" back", 0, "Copied 3 files", "2 resumable uploads")
			o.gateway.Stop()
			o.start("--storage back")
			o.wantFile("bob", large, text)
			o.wantFile("bob", log, text[:7000])
			o.finishTus(half, "56789")
			o.finishTus(whole, "")
		})
	}
}

func waitFor(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("no %s", what)
		}
	}
}

func TestMoveFromDiskToS3UnderLoad(t *testing.T) {
	var accepting atomic.Bool
	var event atomic.Value
	application := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); accepting.Load() {
			event.Store(string(body))
		} else {
			w.WriteHeader(503)
		}
	}))
	defer application.Close()
	s3 := testenv.StartS3(t)
	o := newOperator(t, fmt.Sprintf("  - {path: /load}\n  - {path: /told, webhook: {url: %q, secret: %s}}", application.URL, urlSecret), s3.Env()...)
	o.start("")
	told, early, half := o.put("bob", "/told/a.txt", "told", 201), o.put("bob", "/load/a.txt", "early", 201), o.beginTus("012")
	o.put("alice", "/upload/a.txt", "123456789012345", 201)

	// Clients upload and delete until the gateway stops. files holds what they were told.
	var files sync.Map
	var sent atomic.Int64
	var clients sync.WaitGroup
	for range 4 {
		clients.Go(func() {
			for ; ; time.Sleep(40 * time.Millisecond) {
				n := sent.Add(1)
				body := strings.Repeat(fmt.Sprint(n, " "), 1+int(n*n*37%20_000))
				status, _, answer := o.try("bob", "PUT", o.url+"/load/f.txt", body)
				if status != 201 {
					return
				}
				if n%4 == 0 {
					if status, _, _ = o.try("bob", "DELETE", o.url+fileIn(answer).URL, ""); status != 204 {
						return
					}
					body = ""
				}
				files.Store(fileIn(answer), body)
			}
		})
	}
	defer clients.Wait()
	defer o.gateway.Stop()
	waitFor(t, "load", func() bool { return sent.Load() > 50 })
	move := "copy --follow --delete data " + s3.URL("p")
	killed := testenv.Start(t, o.command(move))
	waitFor(t, "copied file", func() bool {
		copied, _ := filepath.Glob(filepath.Join(s3.Dir, "p", "files", "[0-9a-f]*"))
		return len(copied) > 0
	})
	killed.Kill()
	copying := testenv.Start(t, o.command(move))
	waitFor(t, "word of having caught up", func() bool { return strings.Contains(copying.Output(), "caught up") })

	o.try("bob", "DELETE", o.url+early.URL, "")
	o.try("bob", "PATCH", o.url+half, "345", append([]string{"Upload-Offset", "3"}, tusAppend...)...)
	caughtUp := sent.Load()
	waitFor(t, "more load", func() bool { return sent.Load() > caughtUp+40 })
	stopped := time.Now()
	o.gateway.Stop()
	if err := copying.Wait(); err != nil {
		t.Fatal(err)
	}
	clients.Wait()
	accepting.Store(true)
	o.start("--storage " + s3.URL("p"))
	t.Logf("after %d uploads, the switch took %v", sent.Load(), time.Since(stopped))

	for f, body := range files.Range {
		o.wantFile("bob", f.(stored), body.(string))
	}
	o.wantFile("bob", early, "")
	o.finishTus(half, "6789")
	o.put("alice", "/upload/b.txt", "1234567890", 413)
	waitFor(t, "webhook", func() bool { return strings.Contains(fmt.Sprint(event.Load()), told.URL) })
	o.run("fsck --storage "+s3.URL("p"), 0, "no problems")
}

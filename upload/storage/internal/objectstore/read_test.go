//go:build services

package objectstore

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/storagetest"
)

func TestReaderStreams(t *testing.T) {
	r := newRig(t, 0)
	data := storagetest.Bytes(1, mib)
	must(t, r.Commit(t.Context(), r.stage("a", data)))
	requests := r.record()
	f, _, err := r.Open(t.Context(), "a")
	must(t, err)
	defer f.Close()
	check := func(what string, from io.Reader, want []byte, gets int) {
		t.Helper()
		wantBytes(t, io.NopCloser(from), want)
		if got := requests(); len(got) != gets {
			t.Errorf("%s made the requests %v", what, got)
		}
	}
	f.Seek(0, io.SeekEnd)
	f.Seek(0, io.SeekStart)
	check("reading all", f, data, 1)
	f.Seek(1000, io.SeekStart)
	check("reading after Seek", f, data[1000:], 1)
	check("a section", io.NewSectionReader(f, 77, 500_000), data[77:500_077], 2)

	must(t, r.Delete(t.Context(), "a"))
	must(t, r.Commit(t.Context(), r.stage("a", storagetest.Bytes(2, mib))))
	if _, err := f.ReadAt(make([]byte, 10), 5); !errors.Is(err, storage.ErrNotFound) {
		t.Errorf("ReadAt in a file that was replaced = %v", err)
	}
}

func TestOpenRange(t *testing.T) {
	r := newRig(t, 0)
	const size = 1000
	data := storagetest.Bytes(1, size)
	must(t, r.Commit(t.Context(), r.stage("a", data), r.stage("empty", nil)))
	for _, hint := range [][2]int64{{0, 10}, {5, 10}, {990, 0}, {990, 1 << 62}, {-10, 0}, {-5000, 0}, {size, 1}, {1 << 62, 1 << 62}} {
		for key, want := range map[string][]byte{"a": data, "empty": nil} {
			f, info, err := r.OpenRange(t.Context(), key, hint[0], hint[1])
			if err != nil || info.Size != int64(len(want)) {
				t.Fatalf("%s %v: %+v, %v", key, hint, info, err)
			}
			wantBytes(t, f, want)
		}
	}
}

// A large file has its record beside it, and a node reads that once.
func TestOneRequestForWhatIsNeeded(t *testing.T) {
	r := newRig(t, 0)
	key, data := newKey(), storagetest.Bytes(1, part+100)
	must(t, r.other.Commit(t.Context(), (&rig{Store: r.other, t: t}).stage(key, data)))
	_, err := r.Stat(t.Context(), key)
	must(t, err)
	requests := make(chan string, 100)
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		requests <- req.Method + " " + req.Header.Get("Range")
		return testenv.Pass
	})
	wantOnly := func(want string) {
		t.Helper()
		if got := <-requests; got != want || len(requests) > 0 {
			t.Fatalf("got %q and %d more, want only %q", got, len(requests), want)
		}
	}
	_, err = r.Stat(t.Context(), key)
	must(t, err)
	wantOnly("HEAD ")

	f, _, err := r.OpenRange(t.Context(), key, 7, 100_000)
	must(t, err)
	defer f.Close()
	wantBytes(t, io.NopCloser(io.NewSectionReader(f, 7, 100_000)), data[7:100_007])
	wantOnly("GET bytes=7-100006")

	f, _, err = r.OpenRange(t.Context(), key, -50, 0)
	must(t, err)
	f.Seek(-50, io.SeekEnd)
	wantBytes(t, f, data[len(data)-50:])
	wantOnly("GET bytes=-50")
}

func TestSignedURL(t *testing.T) {
	r := newRig(t, 0)
	const key = "a/é +%20?.txt"
	must(t, r.Commit(t.Context(), r.stage(key, []byte("hello"))))
	o := storage.URLOptions{Lifetime: time.Minute, ContentType: "text/x-a; charset=utf-8", ContentDisposition: `attachment; filename="a b"`}
	address, err := r.other.SignURL(t.Context(), key, o)
	if strings.HasPrefix(r.server.URL(""), "gs") && errors.Is(err, errors.ErrUnsupported) {
		return
	}
	must(t, err)
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	resp, err := client.Get(address)
	must(t, err)
	wantBytes(t, resp.Body, []byte("hello"))
	if resp.Header.Get("Content-Type") != o.ContentType || resp.Header.Get("Content-Disposition") != o.ContentDisposition {
		t.Errorf("headers: %v", resp.Header)
	}
}

func TestEncodedFile(t *testing.T) {
	r := newRig(t, 0)
	var packed bytes.Buffer
	zw := gzip.NewWriter(&packed)
	zw.Write(make([]byte, 5000))
	zw.Close()
	for _, decodes := range []bool{false, r.bucket.decodes} { // first as it was stored before the probe
		r.bucket.decodes = decodes
		entry := r.stage(newKey(), packed.Bytes())
		entry.Info.Encoding, entry.Info.DecodedSize = "gzip", 5000
		must(t, r.Commit(t.Context(), entry))
		r.wantFile(entry.Info.Key, packed.Bytes())
		f, _, err := r.other.OpenRange(t.Context(), entry.Info.Key, 3, 5)
		must(t, err)
		wantBytes(t, f, packed.Bytes())
	}
}

func TestAnyValidKeyIsListed(t *testing.T) {
	r := newRig(t, 0)
	keys := []string{
		"a", "a\uFFFD", "a\uFFFE", "a\uFFFF", "a\uFFFFb\uFFFEc", "a\uFFFFb\uFFFDc", "a\U0010FFFF", "b\uFFFF/c",
		"c +%20&<>\"'#?", "d\u2028\u00a0 ", "e.", "f./g..", "%FFFF%FFF0%FFF1", "z",
	}
	for _, key := range keys {
		must(t, r.Commit(t.Context(), r.stage(key, []byte(key))))
		r.wantFile(key, []byte(key))
	}
	if got := slices.Sorted(slices.Values(r.visible())); !slices.Equal(got, slices.Sorted(slices.Values(keys))) {
		t.Errorf("listed: %+q", got)
	}
	r.wantClean()
}

// versitygw's token for the next page is the last name, as unclear as that.
func TestPageEndsInAnUnclearKey(t *testing.T) {
	r := newRig(t, 0)
	dir := filepath.Join(r.server.Dir, r.prefix, "many")
	must(t, os.Mkdir(dir, 0o755))
	want := []string{"many/z"}
	for i := range 1100 {
		want = append(want, fmt.Sprintf("many/a\uFFFF%04d", i))
	}
	for _, name := range want {
		must(t, os.WriteFile(filepath.Join(dir, filepath.Base(name)), nil, 0o644))
	}
	if slices.Sort(want); !slices.Equal(r.objects("many/"), want) {
		t.Errorf("listed %d of %d", len(r.objects("many/")), len(want))
	}
}

func TestListRemembersInfo(t *testing.T) {
	r := newRig(t, 0)
	put := func(name string) {
		entry := r.stage(".outbox/a", nil)
		entry.Info.Name = name
		must(t, r.Commit(t.Context(), entry))
	}
	list := func() (names []string) {
		for info, err := range r.List(t.Context(), ".outbox") {
			must(t, err)
			names = append(names, info.Name)
		}
		return names
	}
	put("old")
	past := time.Now().Add(-time.Hour)
	must(t, os.Chtimes(filepath.Join(r.server.Dir, r.prefix, "files/.outbox/a"), past, past))
	list()
	requests := r.record()
	if names, got := list(), requests(); !slices.Equal(names, []string{"old"}) || !slices.Equal(got, []string{"list"}) {
		t.Errorf("List = %v with the requests %v", names, got)
	}
	must(t, r.other.Delete(t.Context(), ".outbox/a"))
	put("new")
	if names := list(); !slices.Equal(names, []string{"new"}) {
		t.Errorf("List after a replacement = %v", names)
	}
}

func TestDamagedFilesDoNotStopAListing(t *testing.T) {
	r := newRig(t, 0)
	long := r.stage("bad record", nil)
	long.Info.Owner = strings.Repeat("x", maxInlineRecord)
	must(t, r.Commit(t.Context(), long, r.stage("cut", []byte("hello")), r.stage("good", nil)))
	must(t, r.bucket.write(t.Context(), r.objects(recordsDir)[0], []byte("{")))
	must(t, os.Truncate(filepath.Join(r.server.Dir, r.prefix, "files/cut"), 2))

	var found []string
	for info, err := range r.other.List(t.Context(), "") {
		if errors.Is(err, storage.ErrDamaged) {
			info.Key = "damaged"
		}
		found = append(found, info.Key)
	}
	if !slices.Equal(found, []string{"damaged", "damaged", "good"}) {
		t.Errorf("List = %q", found)
	}
	for _, key := range []string{"bad record", "cut"} {
		if _, _, err := r.other.Open(t.Context(), key); !errors.Is(err, storage.ErrDamaged) {
			t.Errorf("Open(%q) = %v", key, err)
		}
		must(t, r.Delete(t.Context(), key))
	}
	r.wantClean()
}

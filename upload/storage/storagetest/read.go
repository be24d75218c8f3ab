package storagetest

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

func testSizes(s suite) {
	for i, size := range []int{0, 1, 16 << 10, 16<<10 + 1, 300_000, large} {
		// A hint may be absent, right, too large or too small.
		hints := []storage.Hint{{}, {Key: "other", Size: int64(size)}, {Size: 1 << 30, Limit: 64 << 30}, {Size: 1}}
		if size == large {
			hints = hints[2:]
		}
		for j, hint := range hints {
			data := Bytes(byte(i), size)
			w, err := s.store.Create(s.Context(), hint)
			s.ok(err)
			s.ok(write(w, data, mixedPieces[:2+j]...))
			entry := &storage.Entry{Writer: w, Info: storage.Info{Key: fmt.Sprint(size, "-", j), Size: 7}}
			s.ok(s.store.Commit(s.Context(), entry))
			if entry.Info.Size != int64(size) {
				s.Fatalf("Commit set Size to %d, want %d", entry.Info.Size, size)
			}
			s.wantFile(entry.Info.Key, data)
		}
	}
}

func testInfo(s suite) {
	want := storage.Info{
		Key: "dir/a.txt", ID: storage.NewID(), Name: "résumé \"履歴書\"\n<&>.txt", ContentType: "text/plain; charset=utf-8",
		Size: 5, Encoding: "gzip", DecodedSize: 99, Owner: "zoë  ", Route: "/upload",
		Checksums: storage.Checksums{CRC32C: "9a71bb4c", SHA256: strings.Repeat("ab", 32), MD5: strings.Repeat("cd", 16)},
		Created:   time.Date(2026, 1, 2, 3, 4, 5, 678, time.UTC), Expires: time.Date(2036, 1, 2, 3, 4, 5, 0, time.UTC),
	}
	entry := s.stage(want.Key, []byte("hello"))
	entry.Info = want
	s.ok(s.store.Commit(s.Context(), entry))
	check := func(call string, got storage.Info, err error) {
		s.ok(err)
		got.Created, got.Expires = got.Created.UTC(), got.Expires.UTC()
		if got != want {
			s.Errorf("%s gave\n%+v, want\n%+v", call, got, want)
		}
	}
	check("Commit", entry.Info, nil)
	info, err := s.store.Stat(s.Context(), want.Key)
	check("Stat", info, err)
	r, info, err := s.store.Open(s.Context(), want.Key)
	check("Open", info, err)
	s.ok(r.Close())
	s.wantKeys("", want.Key)
	for info, err := range s.store.List(s.Context(), "") {
		check("List", info, err)
	}

	entry = s.stage("dated", nil)
	s.ok(s.store.Commit(s.Context(), entry))
	info, err = s.store.Stat(s.Context(), "dated")
	s.ok(err)
	if !info.Created.Equal(entry.Info.Created) || time.Since(info.Created).Abs() > time.Hour || !info.Expires.IsZero() {
		s.Errorf("Commit set Created to %v; Stat gave %v, expiring %v", entry.Info.Created, info.Created, info.Expires)
	}
}

func testReader(s suite) {
	s.put("digits", "0123456789")
	r, _, err := s.store.Open(s.Context(), "digits")
	s.ok(err)
	defer r.Close()
	buf := make([]byte, 3)
	for _, step := range []struct {
		offset int64
		whence int
		at     int64
		want   string
	}{{4, io.SeekStart, 4, "456"}, {-6, io.SeekCurrent, 1, "123"}, {-3, io.SeekEnd, 7, "789"}} {
		at, err := r.Seek(step.offset, step.whence)
		if err != nil || at != step.at {
			s.Fatalf("Seek(%d, %d) = %d, %v; want %d", step.offset, step.whence, at, err, step.at)
		}
		_, err = r.ReadAt(buf, 2) // leaves the position alone
		s.ok(err)
		s.same("ReadAt", buf, []byte("234"))
		_, err = io.ReadFull(r, buf)
		s.ok(err)
		s.same("Read", buf, []byte(step.want))
	}
	_, err = r.Read(buf)
	s.is("Read at the end", err, io.EOF)
	n, err := r.ReadAt(buf, 8)
	s.is("ReadAt across the end", err, io.EOF)
	s.same("ReadAt across the end", buf[:n], []byte("89"))
	_, err = r.ReadAt(buf, 50)
	s.is("ReadAt past the end", err, io.EOF)
}

func testKeys(s suite) {
	segment := strings.Repeat("x", storage.MaxSegmentLength)
	long := segment + "/" + segment + "/" + segment + "/"
	keys := []string{
		"a", "a.json", "a.record", "deep/er/and/deeper.txt", "履歴書/résumé.txt", "100% a+b&c=d#e;f.txt", "a%2Fb", ".outbox/1",
		"files/x", "meta/x", "staging/x", "partials/x", long + strings.Repeat("y", storage.MaxKeyLength-len(long)),
	}
	for _, key := range keys {
		if got := s.put(key, key); got != key {
			s.Fatalf("the free key %q became %q", key, got)
		}
	}
	for _, key := range keys {
		s.wantFile(key, []byte(key))
	}
	s.wantKeys("", keys...)
}

func testInvalidKeys(s suite) {
	ctx := s.Context()
	for _, key := range []string{"", "..", "../x", "a/../../x", "/a", "a/", "a//b", `a\b`, "a\x00", "\xff", strings.Repeat("x", 241)} {
		s.is("Commit "+key, s.store.Commit(ctx, s.stage(key, []byte("x"))), storage.ErrInvalidKey)
		_, _, openErr := s.store.Open(ctx, key)
		_, statErr := s.store.Stat(ctx, key)
		for _, err := range []error{openErr, statErr, s.store.Delete(ctx, key)} {
			if !errors.Is(err, storage.ErrInvalidKey) && !errors.Is(err, storage.ErrNotFound) {
				s.Errorf("%q: got error %v, want ErrInvalidKey or ErrNotFound", key, err)
			}
		}
	}
	var listErr error
	for _, err := range s.store.List(ctx, "..") {
		listErr = err
	}
	s.is("List", listErr, storage.ErrInvalidKey)
	s.wantKeys("")
}

func testMissing(s suite) {
	s.put("dir/file", "x")
	for _, key := range []string{"nothing", "dir", "dir/nothing", "dir/file/below", "DIR/FILE"} {
		_, _, err := s.store.Open(s.Context(), key)
		s.is("Open "+key, err, storage.ErrNotFound)
		_, err = s.store.Stat(s.Context(), key)
		s.is("Stat "+key, err, storage.ErrNotFound)
		s.is("Delete "+key, s.store.Delete(s.Context(), key), storage.ErrNotFound)
	}
	s.wantFile("dir/file", []byte("x"))
}

func testDelete(s suite) {
	ctx := s.Context()
	s.ok(s.store.Commit(ctx, s.stage("d/a", []byte("a")), s.stage("d/b", []byte("b"))))
	s.ok(s.store.Delete(ctx, "d/a"))
	s.is("second Delete", s.store.Delete(ctx, "d/a"), storage.ErrNotFound)
	s.wantKeys("", "d/b")
	s.wantFile("d/b", []byte("b"))
	if key := s.put("d/a", "again"); key != "d/a" {
		s.Fatalf("a deleted key is still taken: got %q", key)
	}
	s.wantFile("d/a", []byte("again"))
}

func testList(s suite) {
	s.wantKeys("")
	all := []string{"a/1", "a/2", "a/b/3", "ab/4", "a.txt", ".outbox/5"}
	for _, key := range all {
		s.put(key, key)
	}
	s.wantKeys("", all...)
	s.wantKeys("a", "a/1", "a/2", "a/b/3")
	s.wantKeys("a/b", "a/b/3")
	s.wantKeys(".outbox", ".outbox/5")
	s.wantKeys("a.txt")
	s.wantKeys("nothing")
	for _, err := range s.store.List(s.Context(), "") {
		s.ok(err)
		break // the iterator panics if it goes on
	}
	for info, err := range s.store.List(s.Context(), "") {
		s.ok(err)
		s.ok(s.store.Delete(s.Context(), info.Key))
	}
	s.wantKeys("")
}

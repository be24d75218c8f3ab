//go:build services

package s3store

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/internal/storagetest"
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
	must(t, os.Chtimes(filepath.Join(r.server.Dir, "p/files/.outbox/a"), past, past))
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
	must(t, os.Truncate(filepath.Join(r.server.Dir, "p/files/cut"), 2))

	var found []string
	for info, err := range r.List(t.Context(), "") {
		if errors.Is(err, storage.ErrDamaged) {
			info.Key = "damaged"
		}
		found = append(found, info.Key)
	}
	if !slices.Equal(found, []string{"damaged", "damaged", "good"}) {
		t.Errorf("List = %q", found)
	}
	for _, key := range []string{"bad record", "cut"} {
		if _, _, err := r.Open(t.Context(), key); !errors.Is(err, storage.ErrDamaged) {
			t.Errorf("Open(%q) = %v", key, err)
		}
		must(t, r.Delete(t.Context(), key))
	}
	r.wantClean()
}

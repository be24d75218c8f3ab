package storage_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// contentOf returns what the files of a busy store hold, which their keys tell.
func contentOf(key string) string {
	return key + string(source[:[]int{0, large}[key[len(key)-1]%2]])
}

// whileBusy runs do while files come and go. It returns the files that were there
// all the time, some of them in the catalog and some only in the journal.
func whileBusy(t *testing.T, d *storage.Disk, do func()) (kept []storage.Info) {
	for i := range 40 {
		id := storage.NewID()
		key := []string{id, "named/" + id[:8]}[i%2]
		if kept = append(kept, putInfo(t, d, storage.Info{Key: key, ID: id, Name: "a.txt", Owner: "ann"}, contentOf(key))); i == 30 {
			ok(t, d.Checkpoint())
		}
	}
	var done atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		for i := 0; !done.Load(); i++ {
			key := fmt.Sprint("busy/", i%20)
			err := d.Delete(t.Context(), key)
			if err == nil || errors.Is(err, storage.ErrNotFound) {
				err = d.Commit(t.Context(), stage(t, d, key, contentOf(key)))
			}
			if i%7 == 6 {
				err = errors.Join(err, d.Checkpoint())
			}
			if err != nil {
				t.Error(err)
			}
		}
	})
	defer wg.Wait()
	defer done.Store(true)
	do()
	return kept
}

// wantRestored opens a copy, and holds it to the files that it must have.
func wantRestored(t *testing.T, dir string, kept []storage.Info, described bool) *storage.Disk {
	t.Helper()
	var log strings.Builder
	d := open(t, dir, logTo(&log))
	for _, want := range kept {
		wantFile(t, d, want.Key, contentOf(want.Key))
		if got, _ := d.Stat(t.Context(), want.Key); got != want && (described || !strings.Contains(log.String(), want.Key)) {
			t.Errorf("%+v became %+v, and the log is\n%s", want, got, &log)
		}
	}
	for _, key := range keys(t, d, "") {
		wantFile(t, d, key, contentOf(key))
	}
	wantStrings(t, "findings", findings(t, d, storage.CheckOptions{}))
	return d
}

func startPartial(t *testing.T, d *storage.Disk, text string) (id string) {
	id = storage.NewID()
	p, err := d.CreatePartial(t.Context(), id, nil)
	ok(t, err)
	ok(t, p.Close())
	resume(t, d, id, text)
	return id
}

// resume appends text to a partial, and returns all that it then holds.
func resume(t *testing.T, d *storage.Disk, id, text string) string {
	t.Helper()
	p, err := d.OpenPartial(t.Context(), id)
	ok(t, err)
	defer p.Close()
	fmt.Fprint(p, text)
	ok(t, p.Checkpoint(t.Context(), nil))
	r, err := p.Open(t.Context())
	return string(readAll(t, r, err))
}

func TestBackupOfARunningStore(t *testing.T) {
	d, to := open(t, t.TempDir(), storage.DiskOptions{}), t.TempDir()
	id := startPartial(t, d, "half")
	kept := whileBusy(t, d, func() { ok(t, d.Backup(t.Context(), to)) })
	restored := wantRestored(t, to, kept, true)
	wantStrings(t, "the partial", []string{resume(t, restored, id, ", whole")}, "half, whole")
	if err := d.Backup(t.Context(), to); err == nil || !strings.Contains(err.Error(), "empty directory") {
		t.Errorf("a second backup in one place: %v", err)
	}
}

func TestBackupLeavesOutWhatIsDamaged(t *testing.T) {
	dir, to := t.TempDir(), t.TempDir()
	d := open(t, dir, storage.DiskOptions{})
	put(t, d, "broken", "text")
	put(t, d, "sound", "text")
	writeFile(t, dir+"/files/broken", "next")
	if err := d.Backup(t.Context(), to); !errors.Is(err, storage.ErrDamaged) || !strings.Contains(err.Error(), "broken") {
		t.Errorf("got %v", err)
	}
	wantStrings(t, "keys", keys(t, open(t, to, storage.DiskOptions{}), ""), "sound")
}

// copyParts copies the named parts of a store in turn, with copyFile, and passes
// over what vanishes meanwhile.
func copyParts(t *testing.T, from, to string, copyFile func(from, to string) error, parts ...string) {
	for _, part := range parts {
		ok(t, filepath.WalkDir(filepath.Join(from, part), func(path string, entry fs.DirEntry, err error) error {
			if target := to + path[len(from):]; err == nil && entry.IsDir() {
				err = os.MkdirAll(target, 0o755)
			} else if err == nil {
				err = copyFile(path, target)
			}
			if errors.Is(err, fs.ErrNotExist) {
				return nil
			}
			return err
		}))
	}
}

func copyBytes(from, to string) error {
	data, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return os.WriteFile(to, data, 0o644)
}

func TestCopyOfARunningStoreInAnyOrder(t *testing.T) {
	for _, order := range [][]string{
		{"files", "sluice.journal", "sluice.catalog"}, {"sluice.catalog", "files", "sluice.journal"},
		{"sluice.journal", "sluice.catalog", "files", "staging"}, {"files"},
	} {
		dir, to := t.TempDir(), t.TempDir()
		d := open(t, dir, storage.DiskOptions{})
		kept := whileBusy(t, d, func() { copyParts(t, dir, to, copyBytes, append(order, "sluice-format")...) })
		wantRestored(t, to, kept, false)
	}
}

// The snapshot shares every file with the store, as after cp -al.
func TestSnapshotOfHardLinks(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows does not count a file's names")
	}
	dir, snapshot := t.TempDir(), t.TempDir()
	d := open(t, dir, storage.DiskOptions{})
	old := putInfo(t, d, storage.Info{Key: "old", ID: storage.NewID(), Owner: "ann"}, "text")
	id := startPartial(t, d, "half")
	ok(t, d.Checkpoint())
	copyParts(t, dir, snapshot, os.Link, "")

	wantStrings(t, "the partial", []string{resume(t, d, id, ", whole")}, "half, whole")
	ok(t, d.Delete(t.Context(), "old"))
	put(t, d, "new", "text")
	ok(t, d.Close())

	d = open(t, snapshot, storage.DiskOptions{})
	wantStrings(t, "the snapshot's keys", keys(t, d, ""), "old")
	wantInfo(t, d, old)
	wantStrings(t, "the snapshot's partial", []string{resume(t, d, id, " again")}, "half again")
	ok(t, d.Close())

	d = open(t, dir, storage.DiskOptions{})
	wantStrings(t, "keys", keys(t, d, ""), "new")
	wantStrings(t, "the partial", []string{resume(t, d, id, "")}, "half, whole")
}

package storage_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/sluice-gateway/sluice/internal/bufpool"
	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/internal/crashfs"
)

func TestCollisions(t *testing.T) {
	wanted := []string{"a", "a/b.txt", "c/d", "c", "Up", "uP", "Dir/1", "dir/2"}
	for _, fold := range []bool{false, true} {
		for _, grouped := range []bool{false, true} {
			fsys := crashfs.New()
			fsys.FoldCase = fold
			d := openOn(t, fsys)
			var got []string
			if grouped {
				var err error
				got, err = commitAsGroup(t, d, wanted...)
				ok(t, err)
			} else {
				for _, key := range wanted {
					got = append(got, put(t, d, key, key))
				}
			}
			for i, key := range got {
				if fresh := i == 1 || i == 3 || i == 5 && fold; fresh == (key == wanted[i]) {
					t.Errorf("fold %t, grouped %t: %q became %q", fold, grouped, wanted[i], key)
				}
				wantFile(t, d, key, wanted[i])
			}
			if !strings.HasSuffix(got[1], "/b.txt") {
				t.Errorf("a/b.txt lost its name: %q", got[1])
			}
			_, statErr := d.Stat(t.Context(), "UP")
			if err := d.Delete(t.Context(), "UP"); !errors.Is(err, storage.ErrNotFound) || !errors.Is(statErr, storage.ErrNotFound) {
				t.Errorf("another spelling: Stat gave %v, Delete %v", statErr, err)
			}
			wantStrings(t, "keys", keys(t, d, ""), slices.Sorted(slices.Values(got))...)
			wantStrings(t, "keys", keys(t, d, "dir"), "dir/2")
		}
	}
}

func TestChangesByHand(t *testing.T) {
	dir := t.TempDir()
	d := open(t, dir, storage.DiskOptions{})
	for _, key := range []string{"moved", "cut", "sound"} {
		put(t, d, key, "text")
	}
	ok(t, os.Remove(dir+"/files/moved"))
	writeFile(t, dir+"/files/cut", "te")
	writeFile(t, dir+"/files/foreign", "mine")

	var listed []string
	for info, err := range d.List(t.Context(), "") {
		if errors.Is(err, storage.ErrDamaged) {
			info.Key = "damaged"
		}
		listed = append(listed, info.Key)
	}
	wantStrings(t, "List", slices.Sorted(slices.Values(listed)), "damaged", "sound")
	ok(t, d.Delete(t.Context(), "cut"))

	if err := d.Delete(t.Context(), "foreign"); !errors.Is(err, storage.ErrNotFound) || put(t, d, "foreign", "x") == "foreign" {
		t.Errorf("a file that is not ours was touched; Delete gave %v", err)
	}
	f, err := os.Open(dir + "/files/foreign")
	wantStrings(t, "foreign", []string{string(readAll(t, f, err))}, "mine")
	wantStrings(t, "key", []string{put(t, d, "moved", "new text")}, "moved")
	wantFile(t, d, "moved", "new text")
	wantUsage(t, d, "", 3, 13)
}

func TestImportAndStageLink(t *testing.T) {
	dir := t.TempDir()
	d := open(t, dir+"/store", storage.DiskOptions{})
	wantLink := func(w storage.Writer, source, key string) {
		ok(t, d.Commit(t.Context(), &storage.Entry{Writer: w, Info: storage.Info{Key: key}}))
		a, errA := os.Stat(source)
		b, errB := os.Stat(dir + "/store/files/" + key)
		ok(t, errors.Join(errA, errB))
		if !os.SameFile(a, b) {
			t.Errorf("%s was copied", key)
		}
		wantFile(t, d, key, "text")
	}
	writeFile(t, dir+"/spool", "text")
	w, err := d.Import(t.Context(), dir+"/spool")
	ok(t, err)
	wantLink(w, dir+"/spool", "imported")
	if _, err := d.Import(t.Context(), dir); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("Import of a directory: %v", err)
	}

	id := storage.NewID()
	p, err := d.CreatePartial(t.Context(), id, nil)
	ok(t, err)
	defer p.Close()
	fmt.Fprint(p, "text")
	ok(t, p.Checkpoint(t.Context(), nil))
	w, err = p.Stage(t.Context(), storage.Hint{})
	ok(t, err)
	wantLink(w, dir+"/store/partials/data/"+id, "resumed")
}

func TestImportFromAnotherVolume(t *testing.T) {
	fsys := crashfs.New()
	d := openOn(t, fsys)
	fsys.Before = failing(syscall.EXDEV, "link")
	if _, err := d.Import(t.Context(), root+"/sluice-format"); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("got %v", err)
	}
}

func TestPartialThatGrowsAfterARestartLeavesItsFileAlone(t *testing.T) {
	fsys := crashfs.New()
	w := &workload{disk: openOn(t, fsys)}
	fsys.Before = func(op, _ string) error {
		if op == "rename" && len(w.requests) > 0 {
			return errDead // at Release
		}
		return nil
	}
	w.resume(true)
	d := openOn(t, fsys.Restart())
	p, err := d.OpenPartial(t.Context(), w.partials[0].id)
	ok(t, err)
	defer p.Close()
	fmt.Fprint(p, "more")
	ok(t, p.Checkpoint(t.Context(), nil))
	wantFile(t, d, "resumed", string(source[:66_000]))
}

func TestFullVolumeCanBeOpenedAndEmptied(t *testing.T) {
	fsys := crashfs.New()
	d := openOn(t, fsys)
	put(t, d, "a/b", "text")
	ok(t, d.Close())
	fsys.Before = failing(syscall.EDQUOT, "create", "write", "link")
	d = openOn(t, fsys)
	if err := d.Commit(t.Context(), stage(t, d, "c", "text")); !errors.Is(err, storage.ErrNoSpace) {
		t.Errorf("Commit: %v", err)
	}
	wantFile(t, d, "a/b", "text")
	ok(t, d.Delete(t.Context(), "a/b"))
	wantStrings(t, "keys", keys(t, openOn(t, fsys.PowerLoss(never)), ""))
}

func TestRecoveryWaitsForRoom(t *testing.T) {
	fsys := crashfs.New()
	d := openOn(t, fsys)
	put(t, d, "old", "text")
	ok(t, d.Checkpoint())
	put(t, d, "recent", "text")
	fsys = fsys.PowerLoss(never)
	fsys.Before = failing(syscall.ENOSPC, "create", "write", "link")
	d = openOn(t, fsys)
	_, statErr := d.Stat(t.Context(), "recent")
	if err := d.Commit(t.Context(), stage(t, d, "recent", "other")); !errors.Is(err, storage.ErrNoSpace) || !errors.Is(statErr, storage.ErrUnavailable) {
		t.Errorf("Commit gave %v, and Stat %v", err, statErr)
	}
	ok(t, d.Delete(t.Context(), "old"))
	fsys.Before = nil
	put(t, d, "new", "text")
	wantFile(t, d, "recent", "text")
	wantStrings(t, "keys", keys(t, openOn(t, fsys.PowerLoss(never)), ""), "new", "recent")
	wantUsage(t, d, "", 2, 8)
}

func TestFullDirectoryIsNamed(t *testing.T) {
	fsys := crashfs.New()
	d := openOn(t, fsys)
	fsys.Before = failing(syscall.ENOSPC, "link")
	for _, size := range []int{1, large} {
		err := d.Commit(t.Context(), stage(t, d, "a/b", string(source[:size])))
		if !errors.Is(err, storage.ErrNoSpace) || !strings.Contains(err.Error(), "files/a takes no more names") || !strings.Contains(err.Error(), "{shard}") {
			t.Errorf("got %v", err)
		}
	}
}

func TestRecoveryAfterAFileMadeWayByHand(t *testing.T) {
	for _, pair := range [][2]string{{"a", "a/b"}, {"a/b", "a"}} {
		fsys := crashfs.New()
		d := openOn(t, fsys)
		put(t, d, pair[0], "moved away")
		ok(t, fsys.Remove(root+"/files/"+pair[0]))
		_ = fsys.Remove(root + "/files/a")
		put(t, d, pair[1], "text")
		for _, after := range []*crashfs.FS{fsys.Restart(), fsys.PowerLoss(never)} {
			d := openOn(t, after)
			wantStrings(t, "keys", keys(t, d, ""), pair[1])
			wantFile(t, d, pair[1], "text")
		}
	}
}

func TestClosedWritersHoldLittle(t *testing.T) {
	fsys := crashfs.New()
	d := openOn(t, fsys)
	idle := fsys.Descriptors()
	var entries []*storage.Entry
	text := string(source[:storage.MaxInline])
	for _, key := range numbered("", 600) {
		entries = append(entries, stage(t, d, key, text))
		ok(t, entries[len(entries)-1].Writer.Close())
	}
	if open, memory := fsys.Descriptors()-idle, bufpool.InUse()*storage.MaxInline; open != 0 || memory > storage.InlineMemory {
		t.Errorf("closed writers hold %d descriptors and %d bytes", open, memory)
	}
	ok(t, d.Commit(t.Context(), entries...))
	wantFile(t, d, "0", text)
	wantFile(t, d, "599", text)
}

func TestInfoAndBytesBelongTogether(t *testing.T) {
	d := open(t, t.TempDir(), storage.DiskOptions{NoSync: true})
	var done atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		defer done.Store(true)
		for _, owner := range numbered("", 300) {
			entry := stage(t, d, "key", owner)
			entry.Info.Owner = owner
			if err := errors.Join(d.Commit(t.Context(), entry), d.Delete(t.Context(), "key")); err != nil {
				t.Error(err)
			}
		}
	})
	defer wg.Wait()
	for !done.Load() {
		if r, info, err := d.Open(t.Context(), "key"); !errors.Is(err, storage.ErrNotFound) {
			wantStrings(t, "bytes", []string{string(readAll(t, r, err))}, info.Owner)
		}
	}
}

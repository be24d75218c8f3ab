package storage_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/internal/crashfs"
	"github.com/sluice-gateway/sluice/upload/storage/internal/directmem"
	"github.com/sluice-gateway/sluice/upload/storage/storagetest"
)

func volumeFS() *crashfs.FS {
	fsys := crashfs.New()
	fsys.Volume = true
	return fsys
}

func TestGroupSharesSyncs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fsys := volumeFS()
		d := openOn(t, fsys)
		put(t, d, "first", "begins the journal")
		var syncs atomic.Int64
		fsys.Before = func(op, _ string) error {
			if strings.HasPrefix(op, "sync") {
				syncs.Add(1)
			}
			return nil
		}
		_, err := commitAsGroup(t, d, numbered("", 64)...)
		ok(t, err)
		if got := len(keys(t, openOn(t, fsys.PowerLoss(never)), "")); got != 65 || syncs.Load() != 1 {
			t.Errorf("%d files are durable after %d syncs", got, syncs.Load())
		}
	})
}

// commitLarge commits files that are too large for the journal, all at once.
func commitLarge(t *testing.T, d *storage.Disk, keys []string) error {
	var entries []*storage.Entry
	for _, key := range keys {
		entries = append(entries, stage(t, d, key, string(source[:large])))
	}
	return d.Commit(t.Context(), entries...)
}

func TestBusyVolumeDoesNotHoldCommitsUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fsys := volumeFS()
		d := openOn(t, fsys)
		var tries atomic.Int64
		fsys.Before = func(op, _ string) error {
			if op == "syncfs" {
				tries.Add(1)
				time.Sleep(time.Minute) // another program's data
			}
			return nil
		}
		for i, step := range []struct {
			pause time.Duration
			tries int64
		}{{0, 1}, {0, 1}, {2 * time.Minute, 1}, {time.Hour, 2}} {
			time.Sleep(step.pause)
			start := time.Now()
			ok(t, commitLarge(t, d, numbered("", 10)))
			durable := len(keys(t, openOn(t, fsys.PowerLoss(never)), ""))
			if took := time.Since(start); took > time.Second || tries.Load() != step.tries || durable != 10*(i+1) {
				t.Errorf("step %d took %v, with %d syncs of the volume and %d files durable", i, took, tries.Load(), durable)
			}
		}
	})
}

func TestVolumeIsNotTrustedAfterAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fsys := volumeFS()
		d := openOn(t, fsys)
		fsys.Before = failing(syscall.EIO, "syncfs")
		if err := commitLarge(t, d, numbered("a", 10)); !errors.Is(err, syscall.EIO) {
			t.Fatalf("got %v", err)
		}
		wantStrings(t, "keys", keys(t, d, ""))
		ok(t, commitLarge(t, d, numbered("b", 10)))
	})
}

func TestFailedSyncOfLargeFileIsFinal(t *testing.T) {
	fsys := crashfs.New()
	d := openOn(t, fsys)
	entry := stage(t, d, "large", strings.Repeat("x", 2<<20))
	fsys.Before = failing(syscall.EIO, "sync")
	closeErr := entry.Writer.Close()
	fsys.Before = nil
	if err := d.Commit(t.Context(), entry); !errors.Is(err, syscall.EIO) || !errors.Is(closeErr, syscall.EIO) {
		t.Errorf("Close gave %v, Commit %v", closeErr, err)
	}

	put(t, d, "large", strings.Repeat("y", 2<<20))
	wantFile(t, openOn(t, fsys.PowerLoss(never)), "large", strings.Repeat("y", 2<<20))
}

func TestCommitsWaitForAFailedUndo(t *testing.T) {
	fsys := volumeFS()
	d := openOn(t, fsys)
	var broken atomic.Bool
	fsys.Before = func(op, path string) error {
		if op == "link" && strings.HasSuffix(path, "second") {
			broken.Store(true)
		}
		if broken.Load() && (op == "link" || op == "remove") {
			return syscall.EIO
		}
		return nil
	}
	for _, key := range []string{"a", "b"} {
		if err := d.Commit(t.Context(), stage(t, d, key, "old"), stage(t, d, "second", "old")); !errors.Is(err, syscall.EIO) {
			t.Fatalf("got %v", err)
		}
	}
	fsys.Before = nil
	wantStrings(t, "key", []string{put(t, d, "a", "new")}, "a")
	d = openOn(t, fsys.PowerLoss(never))
	wantStrings(t, "keys", keys(t, d, ""), "a")
	wantFile(t, d, "a", "new")
}

// Bytes whose sync has failed never reach the disk, however often they are synced.
func TestFailedCheckpointWritesTheFilesAgain(t *testing.T) {
	for _, kill := range []bool{false, true} {
		fsys := volumeFS()
		d := openOn(t, fsys)
		_, err := commitAsGroup(t, d, numbered("", 100)...)
		ok(t, err)
		fsys.Before = failing(syscall.EIO, "syncfs")
		if err := d.Checkpoint(); !errors.Is(err, syscall.EIO) {
			t.Fatalf("got %v", err)
		}
		if fsys.Before = nil; kill {
			fsys = fsys.Restart()
			d = openOn(t, fsys)
		}
		ok(t, d.Close())
		d = openOn(t, fsys.PowerLoss(never))
		for _, key := range numbered("", 100) {
			wantFile(t, d, key, key)
		}
	}
}

func TestJournalDoesNotGrowWithoutBound(t *testing.T) {
	fsys := volumeFS()
	d := openOn(t, fsys)
	var entries []*storage.Entry
	for i := range storage.Backlog {
		entries = append(entries, stage(t, d, fmt.Sprint(i), ""))
	}
	ok(t, d.Commit(t.Context(), entries...))
	fsys.Before = failing(syscall.EIO, "syncfs")
	if err := d.Commit(t.Context(), stage(t, d, "more", "")); !errors.Is(err, syscall.EIO) {
		t.Fatalf("a commit behind a checkpoint that fails: %v", err)
	}
	fsys.Before = failing(errDead, "create") // spares Close the work
}

func TestCommitsGoOnAfterAPanic(t *testing.T) {
	for _, where := range []struct{ op, path string }{{"sync", "sluice.journal/"}, {"link", "files/1"}, {"stat", "files/1"}} {
		fsys := volumeFS()
		d := openOn(t, fsys)
		var panicked atomic.Bool
		fsys.Before = func(op, path string) error {
			if op == where.op && strings.Contains(filepath.ToSlash(path), where.path) && !panicked.Swap(true) {
				panic("a fault")
			}
			return nil
		}
		var calls []func()
		var acknowledged sync.Map
		for _, key := range numbered("", 3) {
			entry := stage(t, d, key, key)
			calls = append(calls, func() {
				defer func() { _ = recover() }()
				if d.Commit(t.Context(), entry) == nil {
					acknowledged.Store(key, true)
				}
			})
		}
		d.AsOneGroup(calls...)
		wantStrings(t, "key", []string{put(t, d, "1", "again")}, "1")
		want := []string{"1"}
		for key := range acknowledged.Range {
			want = append(want, key.(string))
		}
		slices.Sort(want)
		wantStrings(t, "keys after a panic in "+where.op, keys(t, openOn(t, fsys.PowerLoss(never)), ""), want...)
	}
}

// Several writes are in flight at once, and any of them may be the one that fails.
func TestFailureOfEveryWriteOfALargeFile(t *testing.T) {
	data := storagetest.Bytes(1, 4<<20+5000)
	for failAt := int64(1); ; failAt++ {
		fsys := volumeFS()
		d := openOn(t, fsys)
		var writes atomic.Int64
		fsys.Before = func(op, path string) error {
			if op == "write" && strings.Contains(path, "staging") && writes.Add(1) == failAt {
				return syscall.EIO
			}
			return nil
		}
		w, err := d.Create(t.Context(), storage.Hint{})
		ok(t, err)
		for piece := range slices.Chunk(data, 300_001) {
			_, _ = w.Write(piece) // Commit must refuse it
		}
		err = d.Commit(t.Context(), &storage.Entry{Writer: w, Info: storage.Info{Key: "a"}})
		if failed := writes.Load() >= failAt; failed != errors.Is(err, syscall.EIO) || directmem.InUse() != 0 {
			t.Fatalf("with write %d of %d failing, Commit gave %v, and %d buffers are held", failAt, writes.Load(), err, directmem.InUse())
		} else if !failed {
			wantFile(t, openOn(t, fsys.PowerLoss(never)), "a", string(data))
			return
		}
	}
}

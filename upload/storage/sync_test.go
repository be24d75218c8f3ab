package storage_test

import (
	"errors"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage/internal/crashfs"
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
		var syncs atomic.Int64
		fsys.Before = func(op, _ string) error {
			if strings.HasPrefix(op, "sync") {
				syncs.Add(1)
			}
			return nil
		}
		_, err := commitAsGroup(t, d, numbered("", 64)...)
		ok(t, err)
		if got := len(keys(t, openOn(t, fsys.PowerLoss(never)), "")); got != 64 || syncs.Load() != 3 {
			t.Errorf("%d files are durable after %d syncs", got, syncs.Load())
		}
	})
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
			_, err := commitAsGroup(t, d, numbered("", 10)...)
			ok(t, err)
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
		if _, err := commitAsGroup(t, d, numbered("a", 10)...); !errors.Is(err, syscall.EIO) {
			t.Fatalf("got %v", err)
		}
		wantStrings(t, "keys", keys(t, d, ""))
		_, err := commitAsGroup(t, d, numbered("b", 10)...)
		ok(t, err)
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
	fsys := crashfs.New()
	d := openOn(t, fsys)
	var broken atomic.Bool
	fsys.Before = func(op, path string) error {
		if op == "sync" && strings.HasSuffix(path, "files") {
			broken.Store(true)
		}
		if broken.Load() && (op == "sync" || op == "remove") {
			return syscall.EIO
		}
		return nil
	}
	for _, key := range []string{"a", "b"} {
		if err := d.Commit(t.Context(), stage(t, d, key, "old")); !errors.Is(err, syscall.EIO) {
			t.Fatalf("got %v", err)
		}
	}
	fsys.Before = nil
	wantStrings(t, "key", []string{put(t, d, "a", "new")}, "a")
	d = openOn(t, fsys.PowerLoss(never))
	wantStrings(t, "keys", keys(t, d, ""), "a")
	wantFile(t, d, "a", "new")
}

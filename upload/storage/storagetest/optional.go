package storagetest

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// putInfo stores size bytes under info, and returns it as Commit completed it.
func (s suite) putInfo(info storage.Info, size int) storage.Info {
	s.Helper()
	entry := s.stage(info.Key, Bytes(1, size))
	entry.Info = info
	s.ok(s.store.Commit(s.Context(), entry))
	return entry.Info
}

func testRemove(s suite) {
	ctx, remover := s.Context(), s.store.(storage.Remover)
	first := s.putInfo(storage.Info{Key: "d/a", ID: storage.NewID()}, 1)
	for _, id := range []string{storage.NewID(), ""} {
		s.is("Remove with another id", remover.Remove(ctx, "d/a", id), storage.ErrNotFound)
	}
	s.is("Remove of another key", remover.Remove(ctx, "d/b", first.ID), storage.ErrNotFound)
	s.wantFile("d/a", Bytes(1, 1))
	s.ok(remover.Remove(ctx, "d/a", first.ID))
	s.wantKeys("")
	s.is("a second Remove", remover.Remove(ctx, "d/a", first.ID), storage.ErrNotFound)
	s.putInfo(storage.Info{Key: "d/a", ID: storage.NewID()}, 2)
	s.is("Remove after the key was used again", remover.Remove(ctx, "d/a", first.ID), storage.ErrNotFound)
	s.wantFile("d/a", Bytes(1, 2))

	s.put(".outbox/1", "a record has no id")
	s.ok(remover.Remove(ctx, ".outbox/1", ""))
	s.wantKeys("", "d/a")
}

// Several callers remove one file, and each then stores a new one under its key.
func testRemoveRace(s suite) {
	ctx, remover := s.Context(), s.store.(storage.Remover)
	for range 5 {
		old := s.putInfo(storage.Info{Key: "hot", ID: storage.NewID()}, 1)
		entries := make([]*storage.Entry, 4)
		for i := range entries {
			entries[i] = s.stage("hot", Bytes(byte(i), 10))
			entries[i].Info.ID = storage.NewID()
		}
		var wg sync.WaitGroup
		for _, entry := range entries {
			wg.Go(func() {
				if err := remover.Remove(ctx, old.Key, old.ID); err != nil && !errors.Is(err, storage.ErrNotFound) {
					s.Error(err)
				}
				if err := s.store.Commit(ctx, entry); err != nil {
					s.Error(err)
				}
			})
		}
		wg.Wait()
		for i, entry := range entries {
			s.wantFile(entry.Info.Key, Bytes(byte(i), 10))
			s.ok(remover.Remove(ctx, entry.Info.Key, entry.Info.ID))
		}
		s.wantKeys("")
	}
}

func testSweep(s suite) {
	s.put("kept", "kept")
	staged := s.stage("staged", Bytes(1, large))
	s.ok(s.store.(storage.Sweeper).Sweep(s.Context(), time.Hour))
	s.ok(s.store.Commit(s.Context(), staged))
	s.ok(s.store.(storage.Sweeper).Sweep(s.Context(), 0))
	s.wantFile("kept", []byte("kept"))
	s.wantFile("staged", Bytes(1, large))
}

func testImport(s suite) {
	path, data := filepath.Join(s.TempDir(), "source"), Bytes(1, 100_000)
	s.ok(os.WriteFile(path, data, 0o600))
	w, err := s.store.(storage.Importer).Import(s.Context(), path)
	if errors.Is(err, errors.ErrUnsupported) {
		s.Skip(err)
	}
	s.ok(err)
	s.ok(s.store.Commit(s.Context(), &storage.Entry{Writer: w, Info: storage.Info{Key: "imported"}}))
	s.ok(os.Remove(path)) // it was left in place
	s.wantFile("imported", data)
}

func testFreeSpace(s suite) {
	if free, err := s.store.(storage.SpaceReporter).FreeSpace(); err != nil || free <= 0 {
		s.Errorf("FreeSpace of an empty store = %d, %v", free, err)
	}
}

package storagetest

import (
	"context"
	"fmt"
	"path"
	"strings"
	"sync"

	"github.com/sluice-gateway/sluice/upload/storage"
)

func testStaging(s suite) {
	ctx := s.Context()
	s.ok(s.store.Commit(ctx))
	kept := s.stage("kept", []byte("kept"))
	s.ok(kept.Writer.Close())
	for _, size := range []int{10, large} {
		dropped := s.stage("dropped", Bytes(1, size))
		s.ok(dropped.Writer.Close())
		if _, err := dropped.Writer.Write([]byte("x")); err == nil {
			s.Error("Write after Close succeeded")
		}
		s.wantKeys("")
		_, err := s.store.Stat(ctx, "dropped")
		s.is("Stat of a staged file", err, storage.ErrNotFound)
		s.ok(dropped.Writer.Abort())
		s.ok(dropped.Writer.Abort())
		if s.store.Commit(ctx, dropped) == nil {
			s.Error("Commit after Abort succeeded")
		}
	}
	s.ok(s.store.Commit(ctx, kept))
	s.ok(kept.Writer.Abort())
	if s.store.Commit(ctx, kept) == nil {
		s.Error("a second Commit succeeded")
	}
	s.wantKeys("", "kept")
	s.wantFile("kept", []byte("kept"))
}

func testAllOrNothing(s suite) {
	aborted := s.stage("aborted", []byte("x"))
	s.ok(aborted.Writer.Abort())
	for _, bad := range []*storage.Entry{s.stage("../bad", []byte("x")), aborted} {
		before, after := s.stage("before", []byte("x")), s.stage("after", []byte("x"))
		if s.store.Commit(s.Context(), before, bad, after) == nil {
			s.Fatalf("Commit with %q succeeded", bad.Info.Key)
		}
		if s.store.Commit(s.Context(), before) == nil || s.store.Commit(s.Context(), after) == nil {
			s.Fatal("a failed Commit left a writer unspent")
		}
		s.wantKeys("")
	}
}

func testCancelled(s suite) {
	ctx, cancel := context.WithCancel(s.Context())
	w, err := s.store.Create(ctx, storage.Hint{})
	s.ok(err)
	s.ok(write(w, Bytes(1, large), 64<<10))
	cancel()
	s.ok(w.Abort())
	s.is("Commit", s.store.Commit(ctx, s.stage("a", []byte("x"))), context.Canceled)
	s.wantKeys("")
}

func testTakenKey(s suite) {
	s.put("d/a.txt", "first")
	second, third := s.stage("d/a.txt", []byte("second")), s.stage("d/a.txt", Bytes(3, large))
	twin, otherTwin := s.stage("twin", []byte("1")), s.stage("twin", []byte("2"))
	s.ok(s.store.Commit(s.Context(), second, third, twin, otherTwin))
	for _, key := range []string{second.Info.Key, third.Info.Key} {
		if !strings.HasPrefix(key, "d/a_") || path.Ext(key) != ".txt" {
			s.Errorf("the fresh key for d/a.txt is %q", key)
		}
	}
	s.wantFile("d/a.txt", []byte("first"))
	s.wantFile(second.Info.Key, []byte("second"))
	s.wantFile(third.Info.Key, Bytes(3, large))
	s.wantFile(twin.Info.Key, []byte("1"))
	s.wantFile(otherTwin.Info.Key, []byte("2"))
	s.wantKeys("", "d/a.txt", second.Info.Key, third.Info.Key, twin.Info.Key, otherTwin.Info.Key)
}

// A store may keep such keys apart or give fresh ones, but it loses no file.
func testFileAndDirectory(s suite) {
	var keys []string
	wanted := []string{"a", "a/b", "c/d", "c", "Case", "case"}
	for _, key := range wanted {
		keys = append(keys, s.put(key, key))
	}
	for i, key := range keys {
		s.wantFile(key, []byte(wanted[i]))
	}
	s.wantKeys("", keys...)
}

func testConcurrentCommits(s suite) {
	entries := make([]*storage.Entry, 16)
	for i := range entries {
		entries[i] = s.stage("hot/key", Bytes(byte(i), 100+i))
	}
	var wg sync.WaitGroup
	for _, entry := range entries {
		wg.Go(func() {
			if err := s.store.Commit(s.Context(), entry); err != nil {
				s.Error(err)
			}
		})
	}
	wg.Wait()
	var keys []string
	for i, entry := range entries {
		s.wantFile(entry.Info.Key, Bytes(byte(i), 100+i))
		keys = append(keys, entry.Info.Key)
	}
	s.wantKeys("", keys...)
	_, err := s.store.Stat(s.Context(), "hot/key")
	s.ok(err)
}

func testManyFiles(s suite) {
	entries, keys := make([]*storage.Entry, 100), make([]string, 100)
	for i := range entries {
		keys[i] = fmt.Sprintf("many/%d/%d", i%7, i)
		entries[i] = s.stage(keys[i], Bytes(byte(i), i))
		s.ok(entries[i].Writer.Close())
	}
	s.ok(s.store.Commit(s.Context(), entries...))
	for i, key := range keys {
		s.wantFile(key, Bytes(byte(i), i))
	}
	s.wantKeys("many", keys...)
}

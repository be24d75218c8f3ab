// Package storagetest checks that a store keeps the contracts of package storage.
// Sluice's own stores pass it, and yours needs one test:
//
//	func TestConformance(t *testing.T) {
//		storagetest.Run(t, func(t *testing.T) *mystore.Store {
//			return mystore.New(t.TempDir())
//		})
//	}
package storagetest

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// Run checks a store against the contract of storage.Storage, and against that
// of each optional interface that it has; the tests of the others are skipped.
// Run calls open for each test, which needs an empty store. Close the store with
// t.Cleanup.
func Run[S storage.Storage](t *testing.T, open func(t *testing.T) S) {
	opener := func(t *testing.T) storage.Storage { return open(t) }
	runFor[storage.Storage](t, opener, "", []test{
		{"Sizes", testSizes},
		{"Info", testInfo},
		{"Reader", testReader},
		{"Keys", testKeys},
		{"InvalidKeys", testInvalidKeys},
		{"Missing", testMissing},
		{"Staging", testStaging},
		{"AllOrNothing", testAllOrNothing},
		{"Cancelled", testCancelled},
		{"TakenKey", testTakenKey},
		{"FileAndDirectory", testFileAndDirectory},
		{"ConcurrentCommits", testConcurrentCommits},
		{"ManyFiles", testManyFiles},
		{"Delete", testDelete},
		{"List", testList},
	})
	runFor[storage.Resumer](t, opener, "Partial/", []test{
		{"Resume", testResume},
		{"Tentative", testTentative},
		{"Missing", testPartialMissing},
		{"Stage", testStage},
		{"Release", testRelease},
		{"FirstCheckpointWins", testFirstCheckpointWins},
		{"LateWriter", testLateWriter},
		{"Deleted", testPartialDeleted},
		{"List", testListPartials},
	})
	runFor[storage.Remover](t, opener, "Remover/", []test{{"ByID", testRemove}, {"Race", testRemoveRace}})
	runFor[storage.Catalog](t, opener, "Catalog/", []test{
		{"Find", testFind},
		{"Files", testFiles},
		{"Due", testDue},
		{"Usage", testUsage},
	})
	runFor[storage.Sweeper](t, opener, "", []test{{"Sweeper", testSweep}})
	runFor[storage.Importer](t, opener, "", []test{{"Importer", testImport}})
	runFor[storage.SpaceReporter](t, opener, "", []test{{"SpaceReporter", testFreeSpace}})
}

type test struct {
	name string
	run  func(suite)
}

// runFor runs the tests of the interface I.
func runFor[I any](t *testing.T, open func(*testing.T) storage.Storage, prefix string, tests []test) {
	for _, test := range tests {
		t.Run(prefix+test.name, func(t *testing.T) {
			store := open(t)
			if _, ok := store.(I); !ok {
				t.Skipf("%T is not a %v", store, reflect.TypeFor[I]())
			}
			test.run(suite{t, store})
		})
	}
}

// large is more than an S3 part of the smallest size.
const large = 6<<20 + 123

// Bytes returns n random bytes that depend only on seed, as content for test files.
func Bytes(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // never fails
	return data
}

type suite struct {
	*testing.T
	store storage.Storage
}

func (s suite) resumer() storage.Resumer { return s.store.(storage.Resumer) }
func (s suite) catalog() storage.Catalog { return s.store.(storage.Catalog) }

func (s suite) ok(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s suite) is(what string, err, want error) {
	s.Helper()
	if !errors.Is(err, want) {
		s.Fatalf("%s: got error %v, want %v", what, err, want)
	}
}

func (s suite) same(what string, got, want []byte) {
	s.Helper()
	if !bytes.Equal(got, want) {
		s.Fatalf("%s: got %d bytes %.24q, want %d bytes %.24q", what, len(got), got, len(want), want)
	}
}

// write sends data in pieces of the given sizes, in turn, from a buffer that it
// overwrites after each.
func write(w io.Writer, data []byte, pieces ...int) error {
	buf := make([]byte, slices.Max(pieces))
	for i := 0; len(data) > 0; i++ {
		n := copy(buf[:pieces[i%len(pieces)]], data)
		if wrote, err := w.Write(buf[:n]); err != nil {
			return err
		} else if wrote != n {
			return io.ErrShortWrite
		}
		clear(buf[:n])
		data = data[n:]
	}
	return nil
}

var mixedPieces = []int{1, 4096, 70_000, 333, 16 << 10, 20_000}

func (s suite) stage(key string, data []byte) *storage.Entry {
	s.Helper()
	w, err := s.store.Create(s.Context(), storage.Hint{Key: key})
	s.ok(err)
	s.Cleanup(func() { _ = w.Abort() })
	s.ok(write(w, data, mixedPieces...))
	return &storage.Entry{Writer: w, Info: storage.Info{Key: key}}
}

// put stores text and returns the key that it got.
func (s suite) put(key, text string) string {
	s.Helper()
	entry := s.stage(key, []byte(text))
	s.ok(s.store.Commit(s.Context(), entry))
	return entry.Info.Key
}

func (s suite) wantFile(key string, want []byte) {
	s.Helper()
	r, info, err := s.store.Open(s.Context(), key)
	s.ok(err)
	defer r.Close()
	got, err := io.ReadAll(r)
	s.ok(err)
	s.same(key, got, want)
	if info.Key != key || info.Size != int64(len(want)) {
		s.Fatalf("%s: Info has key %q and size %d, want size %d", key, info.Key, info.Size, len(want))
	}
}

func (s suite) wantKeys(dir string, want ...string) {
	s.Helper()
	var got []string
	for info, err := range s.store.List(s.Context(), dir) {
		s.ok(err)
		got = append(got, info.Key)
	}
	slices.Sort(got)
	if want = slices.Sorted(slices.Values(want)); !slices.Equal(got, want) {
		s.Fatalf("List(%q) = %q, want %q", dir, got, want)
	}
}

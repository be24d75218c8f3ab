package coord_test

import (
	"context"
	"errors"
	"iter"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// shelf is a store whose files a test places at the moments it chooses.
type shelf struct {
	storage.Storage
	files sync.Map // of storage.Info, by id
}

func (s *shelf) put(id, route string, size int64) {
	s.files.Store(id, storage.Info{ID: id, Owner: "ann", Route: route, Size: 1, Encoding: "gzip", DecodedSize: size})
}

func (s *shelf) List(context.Context, string) iter.Seq2[storage.Info, error] {
	return func(yield func(storage.Info, error) bool) {
		s.files.Range(func(_, info any) bool { return yield(info.(storage.Info), nil) })
	}
}

// indexedShelf has a catalog, and cannot be listed.
type indexedShelf struct {
	storage.Storage
	storage.Catalog
	shelf shelf
	// afterUsage runs between the reading of the usage and its return.
	afterUsage func() error
}

func (s *indexedShelf) Find(_ context.Context, id string) (storage.Info, error) {
	if info, ok := s.shelf.files.Load(id); ok {
		return info.(storage.Info), nil
	}
	return storage.Info{}, storage.ErrNotFound
}

func (s *indexedShelf) Usage(ctx context.Context, owner string) (usage []storage.Usage, err error) {
	for info := range s.shelf.List(ctx, "") {
		if info.Owner == owner {
			usage = append(usage, storage.Usage{Owner: owner, Route: info.Route, Files: 1, Bytes: info.SentSize()})
		}
	}
	if s.afterUsage != nil {
		err = s.afterUsage()
	}
	return usage, err
}

// counterOf counts the stores' files, except those of the route /free.
func counterOf(t *testing.T, b coord.Backend, holds coord.Listing, stores ...storage.Storage) *coord.Counter {
	var counted []coord.Counted
	for _, s := range stores {
		counted = append(counted, coord.Counted{Store: s, Counts: func(route string) bool { return route != "/free" }})
	}
	c := coord.NewCounter(b, counted, holds, func(err error) { t.Error(err) })
	must(t, c.Count(t.Context()))
	return c
}

func onOneShelf(t *testing.T, a, b coord.Backend) (s *indexedShelf, onA, onB coord.Quotas) {
	s = &indexedShelf{}
	return s, counterOf(t, a, coord.ListingOf(), s).In(s), counterOf(t, b, coord.ListingOf(), s).In(s)
}

func testCatalogIsNeverListed(t *testing.T, a, b coord.Backend) {
	must(t, a.Settle(t.Context(), "ann", "", map[string]int64{"old": 60})) // from before the catalog
	s, onA, onB := onOneShelf(t, a, b)
	s.shelf.put("old", "/a", 60)
	s.shelf.put("free", "/free", 1000)
	must(t, hold(onA, "new", 40, 100))
	wantCode(t, hold(onB, "more", 1, 100), 413, coord.CodeQuotaExceeded)
	s.shelf.put("new", "/b", 40)
	must(t, onA.Settle(t.Context(), "ann", "new", map[string]int64{"new": 40}))
	wantUsed(t, onB, "ann", 100)
	wantUsed(t, a, "ann", 0) // the ledger keeps nothing for a file

	s.shelf.files.Delete("old") // and nobody calls Remove
	must(t, hold(onB, "more", 60, 100))
}

func testBothKindsOfStore(t *testing.T, a, _ coord.Backend) {
	indexed, plain := &indexedShelf{}, &shelf{}
	indexed.shelf.put("i", "/a", 10)
	plain.put("p", "/a", 20)
	plain.put("free", "/free", 1000)
	c := counterOf(t, a, coord.ListingOf(), indexed, plain)
	must(t, hold(c.In(plain), "q", 70, 100))
	must(t, c.In(plain).Settle(t.Context(), "ann", "q", map[string]int64{"q": 70}))
	for _, s := range []storage.Storage{indexed, plain} {
		wantCode(t, hold(c.In(s), "h", 1, 100), 413, coord.CodeQuotaExceeded)
	}
	must(t, c.In(plain).Remove(t.Context(), "ann", "p"))
	must(t, hold(c.In(indexed), "h", 20, 100))
	wantUsed(t, c.In(plain), "ann", 100)
}

// A file is committed and settled after a claim has read the catalog.
func testCommitAmidAClaim(t *testing.T, a, b coord.Backend) {
	s, onA, onB := onOneShelf(t, a, b)
	for i, id := range []string{"first", "second"} {
		limit := 100 * int64(i+1)
		must(t, hold(onB, id, 60, limit))
		s.afterUsage = sync.OnceValue(func() error {
			s.shelf.put(id, "/a", 60)
			return onB.Settle(t.Context(), "ann", id, map[string]int64{id: 60})
		})
		wantCode(t, hold(onA, "late", 41, limit), 413, coord.CodeQuotaExceeded)
		must(t, hold(onA, "fits "+id, 40, limit))
	}
}

func testCommittedLease(t *testing.T, a, b coord.Backend) {
	s, onA, onB := onOneShelf(t, a, b)
	l := coord.NewLease(onA, "ann", 100)
	defer l.Close()
	must(t, errors.Join(l.Reserve(t.Context(), 60), l.Confirm(t.Context())))
	s.shelf.put("f", "/a", 60)
	var reads int
	s.afterUsage = func() error {
		if reads++; reads == 2 { // the first claim has met both the file and its lease
			return l.Settle(t.Context(), map[string]int64{"f": 60})
		}
		return nil
	}
	must(t, hold(onB, "h", 40, 100))
}

// Uploads were published by a node that died before their Settle.
func testPublishedUpload(t *testing.T, a, b coord.Backend) {
	s, onA, onB := onOneShelf(t, a, b)
	must(t, hold(onA, "cut", 60, 100))
	s.shelf.put("cut", "/a", 60)
	must(t, hold(onB, "other", 40, 100))
	must(t, hold(onB, "cut", 60, 100)) // the completion is tried again
	wantUsed(t, onA, "ann", 100)

	must(t, errors.Join(hold(onA, "ended", 1, 1000), hold(onA, "cut", 60, 1000)))
	later := time.Now().Add(time.Hour)
	counterOf(t, b, coord.ListingOf(
		coord.Usage{Owner: "ann", ID: "cut", Size: 60, HeldUntil: later},
		coord.Usage{Owner: "ann", ID: "ended"},
		coord.Usage{Owner: "ann", ID: "forgotten", Size: 5, HeldUntil: later},
	), s)
	wantUsed(t, onA, "ann", 60+40+5)
}

func testCatalogAway(t *testing.T, a, b coord.Backend) {
	s, onA, _ := onOneShelf(t, a, b)
	must(t, hold(onA, "h", 50, 100))
	s.afterUsage = func() error { return storage.ErrUnavailable }
	must(t, hold(onA, "h", 50, 100))
	wantCode(t, hold(onA, "h", 51, 100), 503, "quota_unavailable")
}

// store uploads a file of ann's under a lease, as the gateway does.
func store(ctx context.Context, q coord.Quotas, disk *storage.Disk, size, limit int64) error {
	l, id := coord.NewLease(q, "ann", limit), storage.NewID()
	defer l.Close()
	w, err := disk.Create(ctx, storage.Hint{})
	if err != nil {
		return err
	}
	defer w.Abort()
	_, err = w.Write(make([]byte, size))
	if err := errors.Join(err, l.Reserve(ctx, size), l.Confirm(ctx)); err != nil {
		return err
	}
	if err := disk.Commit(ctx, &storage.Entry{Writer: w, Info: storage.Info{Key: id, ID: id, Owner: "ann"}}); err != nil {
		return err
	}
	return l.Settle(ctx, map[string]int64{id: size})
}

// Of uploads that are all alike, exactly as many pass as fit.
func testCatalogRace(t *testing.T, a, b coord.Backend) {
	const size, fit, clients = 10, 60, 12
	disk, err := storage.OpenDisk(t.TempDir(), storage.DiskOptions{NoSync: true})
	must(t, err)
	defer disk.Close()
	nodes := []coord.Quotas{counterOf(t, a, coord.ListingOf(), disk).In(disk), counterOf(t, b, coord.ListingOf(), disk).In(disk)}
	for _, room := range []int32{fit, fit / 2} {
		var stored atomic.Int32
		var wg sync.WaitGroup
		for i := range clients {
			wg.Go(func() {
				for range fit / clients {
					if store(t.Context(), nodes[i%2], disk, size, size*fit) == nil {
						stored.Add(1)
					}
				}
			})
		}
		if wg.Wait(); stored.Load() != room {
			t.Fatalf("%d files were stored where %d fit", stored.Load(), room)
		}
		wantUsed(t, nodes[0], "ann", size*fit)
		for info, err := range disk.Files(t.Context(), storage.Query{Owner: "ann"}) {
			must(t, errors.Join(err, disk.Delete(t.Context(), info.Key)))
			if stored.Add(-1) == room-fit/2 {
				break
			}
		}
	}
}

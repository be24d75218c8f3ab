package storagetest

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

var epoch = time.Date(2026, 1, 2, 3, 4, 5, 678, time.UTC)

// take returns the first n files of a listing.
func (s suite) take(files iter.Seq2[storage.Info, error], n int) (got []storage.Info) {
	s.Helper()
	for info, err := range files {
		s.ok(err)
		if got = append(got, info); len(got) == n {
			break
		}
	}
	return got
}

func (s suite) wantInfos(what string, got, want []storage.Info) {
	s.Helper()
	if !slices.EqualFunc(got, want, func(a, b storage.Info) bool {
		a.Created, a.Expires, b.Created, b.Expires = a.Created.UTC(), a.Expires.UTC(), b.Created.UTC(), b.Expires.UTC()
		return a == b
	}) {
		s.Fatalf("%s gave\n%+v, want\n%+v", what, got, want)
	}
}

func testFind(s suite) {
	s.put("a", "takes the key")
	want := s.putInfo(storage.Info{Key: "a", ID: storage.NewID(), Name: "a.txt", Owner: "zoë", Route: "/r"}, 3)
	record := s.putInfo(storage.Info{Key: ".outbox/1", ID: storage.NewID()}, 1)
	got, err := s.catalog().Find(s.Context(), want.ID)
	s.ok(err)
	s.wantInfos("Find", []storage.Info{got}, []storage.Info{want})
	s.ok(s.store.Delete(s.Context(), want.Key))
	s.putInfo(storage.Info{Key: want.Key, ID: storage.NewID()}, 1)
	for _, id := range []string{want.ID, record.ID, storage.NewID(), want.ID[:8], ""} {
		_, err := s.catalog().Find(s.Context(), id)
		s.is("Find "+id, err, storage.ErrNotFound)
	}
}

func testFiles(s suite) {
	owners, routes := []string{"", "a", "ab", "zoë"}, []string{"", "/r", "/r/s"}
	var entries []*storage.Entry
	for i := range 36 {
		entry := s.stage(fmt.Sprint([]string{"k", "K", "é"}[i%3], i), nil)
		entry.Info.ID, entry.Info.Owner, entry.Info.Route = storage.NewID(), owners[i%4], routes[i/4%3]
		entry.Info.Created = epoch.Add(time.Duration(i * 7 % 5)) // many share a nanosecond
		entries = append(entries, entry)
	}
	s.ok(s.store.Commit(s.Context(), entries...))
	s.put(".outbox/1", "x")
	s.ok(s.store.Delete(s.Context(), entries[0].Info.Key))
	var all []storage.Info
	for _, entry := range entries[1:] {
		all = append(all, entry.Info)
	}
	slices.SortFunc(all, func(a, b storage.Info) int {
		return cmp.Or(b.Created.Compare(a.Created), strings.Compare(b.Key, a.Key))
	})
	for _, q := range []storage.Query{
		{}, {Owner: "a"}, {Owner: "nobody"}, {Owner: "a", Route: "/r"}, {Owner: "a", AllOwners: true}, {AllOwners: true, Route: "/r"},
		{AllOwners: true, Route: "/none"}, {AllOwners: true, Since: epoch.Add(1), Before: epoch.Add(4)}, {Owner: "zoë", Before: epoch.Add(2)},
	} {
		want := slices.DeleteFunc(slices.Clone(all), func(f storage.Info) bool {
			return !q.AllOwners && f.Owner != q.Owner || q.Route != "" && f.Route != q.Route ||
				f.Created.Before(q.Since) || !q.Before.IsZero() && !f.Created.Before(q.Before)
		})
		what := fmt.Sprintf("Files(%+v)", q)
		s.wantInfos(what, s.take(s.catalog().Files(s.Context(), q), -1), want)
		for page := range slices.Chunk(want, 4) {
			s.wantInfos(what+" in pages", s.take(s.catalog().Files(s.Context(), q), 4), page)
			q.After = storage.Cursor{Created: page[len(page)-1].Created, Key: page[len(page)-1].Key}
		}
		s.wantInfos(what+" after the last page", s.take(s.catalog().Files(s.Context(), q), 4), nil)
	}
	s.ok(s.store.Delete(s.Context(), all[2].Key))
	q := storage.Query{AllOwners: true, After: storage.Cursor{Created: all[2].Created, Key: all[2].Key}}
	s.wantInfos("Files after a removed file", s.take(s.catalog().Files(s.Context(), q), -1), all[3:])
}

func testDue(s suite) {
	var files []storage.Info
	for i, key := range []string{"c", "a", "d", "b"} {
		files = append(files, s.putInfo(storage.Info{Key: key, ID: storage.NewID(), Expires: epoch.Add(time.Duration(i))}, 1))
	}
	s.put("never", "x")
	s.putInfo(storage.Info{Key: "far", Expires: time.Date(2500, 1, 1, 0, 0, 0, 0, time.UTC)}, 1)
	s.putInfo(storage.Info{Key: ".outbox/1", Expires: epoch}, 1)
	s.wantInfos("Due before any", s.take(s.catalog().Due(s.Context(), epoch.Add(-1)), -1), nil)
	s.wantInfos("Due, stopped early", s.take(s.catalog().Due(s.Context(), epoch.Add(2)), 1), files[:1])
	s.wantInfos("Due", s.take(s.catalog().Due(s.Context(), epoch.Add(2)), -1), files[:3])
	for info, err := range s.catalog().Due(s.Context(), epoch.Add(2)) {
		s.ok(err)
		s.ok(s.store.Delete(s.Context(), info.Key))
	}
	s.wantInfos("Due after a sweep", s.take(s.catalog().Due(s.Context(), epoch.Add(time.Hour)), -1), files[3:])
}

func testUsage(s suite) {
	check := func(want ...storage.Usage) {
		s.Helper()
		var all []storage.Usage
		for u, err := range s.catalog().AllUsage(s.Context()) {
			s.ok(err)
			all = append(all, u)
		}
		slices.SortFunc(all, func(a, b storage.Usage) int {
			return cmp.Or(strings.Compare(a.Owner, b.Owner), strings.Compare(a.Route, b.Route))
		})
		var each []storage.Usage
		for _, owner := range []string{"", "a", "ab", "nobody"} {
			usage, err := s.catalog().Usage(s.Context(), owner)
			s.ok(err)
			each = append(each, usage...)
		}
		if !slices.Equal(all, want) || !slices.Equal(each, want) {
			s.Fatalf("AllUsage gave %+v and Usage %+v, want %+v", all, each, want)
		}
	}
	check()
	s.putInfo(storage.Info{Key: "1", Owner: "a", Route: "/r"}, 10)
	s.putInfo(storage.Info{Key: "2", Owner: "a", Route: "/r", Encoding: "gzip", DecodedSize: 500}, 20)
	s.putInfo(storage.Info{Key: "3", Owner: "a", Route: "/long"}, 0)
	s.putInfo(storage.Info{Key: "4", Owner: "ab", Route: "/r"}, 7)
	s.putInfo(storage.Info{Key: "5"}, 1)
	s.putInfo(storage.Info{Key: ".outbox/1", Owner: "a", Route: "/r"}, 99)
	nobody, empty := storage.Usage{Files: 1, Bytes: 1}, storage.Usage{Owner: "a", Route: "/long", Files: 1}
	check(nobody, empty, storage.Usage{Owner: "a", Route: "/r", Files: 2, Bytes: 510}, storage.Usage{Owner: "ab", Route: "/r", Files: 1, Bytes: 7})
	for _, key := range []string{"2", "4", ".outbox/1"} {
		s.ok(s.store.Delete(s.Context(), key))
	}
	check(nobody, empty, storage.Usage{Owner: "a", Route: "/r", Files: 1, Bytes: 10})
}

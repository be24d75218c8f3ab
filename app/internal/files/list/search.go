package list

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/app/internal/ingest"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// search gathers one page from all stores.
type search struct {
	node   *ingest.Node
	owners map[*ingest.Route]string
	query  query

	// page ends up in order, with one file more than the limit if another page follows.
	page         []storage.Info
	count, bytes int64
}

func (s *search) run() error {
	for _, store := range s.node.Stores {
		owners := map[string]bool{}
		for r, owner := range s.owners {
			if r.Store == store {
				owners[owner] = true
			}
		}
		catalog, indexed := store.Storage.(storage.Catalog)
		if !indexed && len(owners) > 0 {
			if err := s.scan(store); err != nil {
				return err
			}
			continue
		}
		for owner := range owners {
			if err := s.ask(store, catalog, owner); err != nil {
				return err
			}
		}
	}
	s.trim()
	return nil
}

// covers reports whether the files that an owner has sent to a route belong in the
// list. It judges as a download does, also of a route that is gone.
func (s *search) covers(store *ingest.Store, owner, route string) bool {
	return owner != "" && s.owners[s.node.RouteOf(store, route)] == owner && (s.query.Route == "" || s.query.Route == route)
}

// ask reads at most a page of each route, so that it never steps over the files of
// a route that is not covered.
func (s *search) ask(store *ingest.Store, catalog storage.Catalog, owner string) error {
	usages, err := catalog.Usage(s.node.Context, owner)
	if err != nil {
		return err
	}
	for _, u := range usages {
		if !s.covers(store, owner, u.Route) {
			continue
		}
		s.count, s.bytes = s.count+u.Files, s.bytes+u.Bytes
		q, taken := s.query.Query, 0
		q.Owner, q.Route = owner, u.Route
		for f, err := range catalog.Files(s.node.Context, q) {
			if err != nil {
				return err
			}
			if f.Route == u.Route && s.add(f) { // an empty Route has selected all
				if taken++; taken > s.query.limit {
					break
				}
			}
		}
	}
	return nil
}

// scan looks at every file of a store that has no catalog.
func (s *search) scan(store *ingest.Store) error {
	for f, err := range store.List(s.node.Context, "") {
		if errors.Is(err, storage.ErrDamaged) {
			s.node.Warn("a damaged file is left out of a list", err)
			continue
		} else if err != nil {
			return err
		}
		if strings.HasPrefix(f.Key, ".") || !s.covers(store, f.Owner, f.Route) {
			continue
		}
		if s.count, s.bytes = s.count+1, s.bytes+f.SentSize(); s.query.selects(f) {
			s.add(f)
		}
	}
	return nil
}

// add takes a file if it can be downloaded.
func (s *search) add(f storage.Info) bool {
	if !storage.IsID(f.ID) || ingest.Expired(f) {
		return false
	}
	if s.page = append(s.page, f); len(s.page) > 2*s.query.limit+1 {
		s.trim()
	}
	return true
}

func (s *search) trim() {
	slices.SortFunc(s.page, func(a, b storage.Info) int { return order(place(a), place(b)) })
	s.page = slices.CompactFunc(s.page, func(a, b storage.Info) bool { return a.ID == b.ID && a.Key == b.Key }) // a copy in a second store
	s.page = s.page[:min(len(s.page), s.query.limit+1)]
}

func place(f storage.Info) storage.Cursor { return storage.Cursor{Created: f.Created, Key: f.Key} }

// order is that of storage.Catalog.Files.
func order(a, b storage.Cursor) int {
	return cmp.Or(b.Created.Compare(a.Created), strings.Compare(b.Key, a.Key))
}

package objectstore

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// Strays returns what List passes over: each object below files/ that has no record,
// as FileUnrecorded, and each record whose object is gone, as FileMissing. With mend
// it drops those records. It never changes a file, and the store can be used meanwhile.
func (s *Store) Strays(ctx context.Context, mend bool) (found []storage.Finding, _ error) {
	for _, kind := range []struct {
		dir     string
		examine examiner
	}{{filesDir, s.unrecorded}, {recordsDir, s.fileless}} {
		suspects, err := s.suspects(ctx, kind.dir, kind.examine)
		if err != nil {
			return nil, err
		} else if len(suspects) == 0 {
			continue
		}
		// A change that was running is by now either on record as such, or over.
		changing, err := s.changing(ctx)
		if err != nil {
			return nil, err
		}
		for _, name := range suspects {
			f, token, err := kind.examine(ctx, name)
			if err == nil && f != nil && !changing[token] {
				if f.Mended = mend && kind.dir == recordsDir; f.Mended {
					err = s.bucket.remove(ctx, recordsDir+token, "")
				}
				found = append(found, *f)
			}
			if err != nil {
				return nil, err
			}
		}
	}
	return found, nil
}

// examiner returns what is wrong with the object of a name, if anything, and its token.
type examiner func(ctx context.Context, name string) (_ *storage.Finding, token string, _ error)

func (s *Store) suspects(ctx context.Context, dir string, examine examiner) (names []string, _ error) {
	var mu sync.Mutex
	for page, err := range s.bucket.list(ctx, dir) {
		if err == nil {
			err = Each(ctx, fanOut, len(page), func(i int) error {
				f, _, err := examine(ctx, page[i].Name)
				if f != nil {
					mu.Lock()
					defer mu.Unlock()
					names = append(names, page[i].Name)
				}
				return err
			})
		}
		if err != nil {
			return nil, err
		}
	}
	slices.Sort(names)
	return names, nil
}

func (s *Store) unrecorded(ctx context.Context, key string) (*storage.Finding, string, error) {
	o, _, err := s.find(ctx, key)
	switch {
	case o.Name != "" && errors.Is(err, storage.ErrNotFound):
		return &storage.Finding{Problem: storage.FileUnrecorded, Info: storage.Info{Key: key, Size: o.Size}}, o.Metadata[tokenField], nil
	case errors.Is(err, storage.ErrInvalidKey), errors.Is(err, storage.ErrDamaged): // a folder's marker; one that List reports
		return nil, "", nil
	}
	return nil, "", ignoreNotFound(err)
}

func (s *Store) fileless(ctx context.Context, token string) (*storage.Finding, string, error) {
	r, _, err := load[record](ctx, s.bucket, recordsDir+token)
	if errors.Is(err, storage.ErrDamaged) { // List reports its file
		return nil, "", nil
	} else if err != nil {
		return nil, "", ignoreNotFound(err)
	}
	// An object that has lost its token may yet be the record's file.
	o, ours, err := s.bucket.carries(ctx, filesDir+r.Info.Key, token)
	if ours || err != nil || o.Name != "" && o.Metadata[tokenField] == "" {
		return nil, "", err
	}
	return &storage.Finding{Problem: storage.FileMissing, Info: r.Info}, token, nil
}

// changing returns the tokens of the files that a commit or a deletion is at.
func (s *Store) changing(ctx context.Context) (map[string]bool, error) {
	tokens := map[string]bool{}
	for _, dir := range []string{commitsDir, deletesDir} {
		for page, err := range s.bucket.list(ctx, dir) {
			if err != nil {
				return nil, err
			}
			for _, o := range page {
				if dir == deletesDir {
					tokens[o.Name] = true
					continue
				}
				j, _, err := load[journal](ctx, s.bucket, dir+o.Name)
				if ignoreNotFound(err) != nil {
					return nil, err
				}
				for _, f := range j.Files {
					tokens[f.Token] = true
				}
			}
		}
	}
	return tokens, nil
}

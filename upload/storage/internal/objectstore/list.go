package objectstore

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// Once an object is this old, another of its name has a later time.
const settled = 2 * time.Second

// List yields the files below dir. It takes one request for each 1,000 files,
// and asks, in parallel, for the Info of those that it does not remember.
func (s *Store) List(ctx context.Context, dir string) iter.Seq2[storage.Info, error] {
	return func(yield func(storage.Info, error) bool) {
		prefix := ""
		if dir != "" {
			if err := storage.CheckKey(dir); err != nil {
				yield(storage.Info{}, err)
				return
			}
			prefix = dir + "/"
		}
		for page, err := range s.bucket.list(ctx, filesDir+prefix) {
			if err != nil {
				yield(storage.Info{}, err)
				return
			}
			infos, errs := make([]storage.Info, len(page)), make([]error, len(page))
			err = Each(ctx, fanOut, len(page), func(i int) error {
				infos[i], errs[i] = s.listedInfo(ctx, prefix+page[i].Name, page[i])
				if errors.Is(errs[i], storage.ErrUnavailable) {
					return errs[i]
				}
				return ctx.Err()
			})
			if err != nil {
				yield(storage.Info{}, err)
				return
			}
			for i, err := range errs {
				if errors.Is(err, storage.ErrNotFound) || errors.Is(err, storage.ErrInvalidKey) {
					continue
				}
				if !yield(infos[i], err) {
					return
				}
			}
		}
	}
}

func (s *Store) listedInfo(ctx context.Context, key string, o Object) (storage.Info, error) {
	at := sighting{key, o.Version, o.Modified.UnixNano()}
	if info, ok := s.listed.get(at); ok {
		return info, nil
	}
	info, err := s.Stat(ctx, key)
	if errors.Is(err, storage.ErrDamaged) {
		info.Key = key
	}
	if err == nil && o.Age >= settled {
		s.listed.put(at, info)
	}
	return info, err
}

// sighting tells a listed object from others that have had its name.
type sighting struct {
	key, version string
	modified     int64
}

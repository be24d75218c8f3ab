package s3store

import (
	"context"
	"errors"
	"iter"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	maxCachedInfos = 1 << 15
	// Once an object is this old, another of its name has a later time.
	settled = 2 * time.Second
)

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
			err = each(ctx, fanOut, len(page), func(i int) error {
				infos[i], errs[i] = s.listedInfo(ctx, prefix+page[i].name, page[i])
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

func (s *Store) listedInfo(ctx context.Context, key string, o object) (storage.Info, error) {
	v := version{key, o.etag, o.modified.UnixNano()}
	if info, ok := s.listed.get(v); ok {
		return info, nil
	}
	info, err := s.Stat(ctx, key)
	if err == nil && o.age >= settled {
		s.listed.put(v, info)
	}
	return info, err
}

// version tells an object from others that have had its name.
type version struct {
	key, etag string
	modified  int64
}

// infoCache remembers Infos, which never change. It forgets at random, since
// dropping the oldest would leave nothing for the next round of a long listing.
type infoCache struct {
	mu    sync.Mutex
	infos map[version]storage.Info
}

func (c *infoCache) get(v version) (storage.Info, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	info, ok := c.infos[v]
	return info, ok
}

func (c *infoCache) put(v version, info storage.Info) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.infos == nil {
		c.infos = map[version]storage.Info{}
	}
	if len(c.infos) >= maxCachedInfos {
		for other := range c.infos {
			delete(c.infos, other)
			break
		}
	}
	c.infos[v] = info
}

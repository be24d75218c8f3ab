package app

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/s3store"
)

// store is a storage that one or more routes use.
type store struct {
	storage.Resumer
	io.Closer
	location string

	// deleting holds a key, by its checksum, from a look at its file to the delete.
	deleting [64]sync.Mutex

	mu      sync.Mutex
	probed  time.Time
	failure error
}

// openStore returns the store at a location, which it opens on first use.
func (g *Gateway) openStore(location string) (_ *store, err error) {
	inBucket := strings.HasPrefix(location, "s3://")
	if inBucket {
		location = strings.TrimSuffix(location, "/")
	} else if location, err = filepath.Abs(location); err != nil {
		return nil, err
	}
	for _, s := range g.stores {
		if s.location == location {
			return s, nil
		}
	}
	var opened interface {
		storage.Resumer
		io.Closer
	}
	if inBucket {
		if g.budget == nil {
			g.budget = s3store.NewBudget(int64(g.cfg.S3.Memory))
		}
		opened, err = s3store.Open(g.ctx, location, s3store.Options{PartSize: int64(g.cfg.S3.PartSize), Budget: g.budget})
	} else {
		opened, err = storage.OpenDisk(location, storage.DiskOptions{
			NoSync: !g.cfg.Fsync, FileMode: fs.FileMode(g.cfg.FileMode), DirMode: fs.FileMode(g.cfg.DirMode),
		})
	}
	if err != nil {
		return nil, fmt.Errorf("the storage %s cannot be used: %w", location, err)
	}
	s := &store{Resumer: opened, Closer: opened, location: location}
	g.stores = append(g.stores, s)
	return s, nil
}

// deleteFile deletes the file with info's key and ID. A key without the ID in it
// may be a later file's by now, which stays.
func (s *store) deleteFile(ctx context.Context, info storage.Info) error {
	if !strings.Contains(info.Key, info.ID) {
		lock := &s.deleting[crc32.ChecksumIEEE([]byte(info.Key))%uint32(len(s.deleting))]
		lock.Lock()
		defer lock.Unlock()
		if now, err := s.Stat(ctx, info.Key); err != nil {
			return err
		} else if now.ID != info.ID {
			return storage.ErrNotFound
		}
	}
	return s.Delete(ctx, info.Key)
}

// probe reports whether the store answers. It asks at most once a second, since
// anyone can call for it.
func (s *store) probe(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.probed) > time.Second {
		ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		if _, s.failure = s.Stat(ctx, ".ready"); errors.Is(s.failure, storage.ErrNotFound) {
			s.failure = nil
		}
		s.probed = time.Now()
	}
	return s.failure
}

package ingest

import (
	"context"
	"errors"
	"hash/crc32"
	"net/url"
	"strings"
	"sync"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// Store is a storage that one or more routes use. What else it can do shows in
// the optional interfaces of its Storage.
type Store struct {
	storage.Storage
	// Location is empty for a program's own.
	Location string
}

// deleting holds a key, by its checksum, from a look at its file to the delete.
// It belongs to the process, since servers may share a storage.
var deleting [64]sync.Mutex

// Remove deletes the file at key if it has the id.
func (s *Store) Remove(ctx context.Context, key, id string) error {
	if remover, ok := s.Storage.(storage.Remover); ok {
		return remover.Remove(ctx, key, id)
	}
	lock := &deleting[crc32.ChecksumIEEE([]byte(key))%uint32(len(deleting))]
	lock.Lock()
	defer lock.Unlock()
	if now, err := s.Stat(ctx, key); err != nil {
		return err
	} else if now.ID != id {
		return storage.ErrNotFound
	}
	return s.Delete(ctx, key)
}

// Locate returns the file with an id, which was meant for key. Unless the key is
// certain, the file may have found it taken and got a fresh one beside it.
func (s *Store) Locate(ctx context.Context, id, key string, certain bool) (storage.Info, error) {
	switch info, err := s.Stat(ctx, key); {
	case err == nil && info.ID == id:
		return info, nil
	case errors.Is(err, storage.ErrInvalidKey):
		return storage.Info{}, storage.ErrNotFound
	case err != nil && !errors.Is(err, storage.ErrNotFound):
		return storage.Info{}, err
	case certain, err != nil && strings.Contains(key, id):
		return storage.Info{}, storage.ErrNotFound
	}
	if catalog, ok := s.Storage.(storage.Catalog); ok {
		return catalog.Find(ctx, id)
	}
	for info, err := range s.List(ctx, key[:max(strings.LastIndexByte(key, '/'), 0)]) {
		if err != nil || info.ID == id {
			return info, err
		}
	}
	return storage.Info{}, storage.ErrNotFound
}

// RouteOf returns the route at path, which took a file in s. If that is no longer
// in the config, the first route of the same store stands in for it.
func (n *Node) RouteOf(s *Store, path string) (found *Route) {
	for _, r := range n.Routes {
		if r.Store == s && (found == nil || r.Path == path) {
			found = r
		}
	}
	return found
}

// FilesPath is where stored files are served.
const FilesPath = "/files"

// FilePath is /files/<id>, followed by the file's key if that is not the id. So
// the key finds the file without an index, and the id guards it even when the key
// can be guessed.
func FilePath(id, key string) string {
	if key == id {
		return FilesPath + "/" + id
	}
	return FilesPath + "/" + id + "/" + (&url.URL{Path: key}).EscapedPath()
}

// ParseFilePath is the inverse of FilePath.
func ParseFilePath(path string) (id, key string, ok bool) {
	id, escaped, hasKey := strings.Cut(strings.TrimPrefix(path, FilesPath+"/"), "/")
	if !hasKey {
		escaped = id
	}
	key, err := url.PathUnescape(escaped)
	return id, key, err == nil && storage.IsID(id) && storage.CheckKey(key) == nil && key[0] != '.'
}

package objectstore

import (
	"context"
	"path"
	"strings"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// Some servers cannot hold both "a" and "a/b". One on a file system refuses the
// second. Others store both, but MinIO no longer lists "a/b", and SeaweedFS "a", which
// would then escape quotas and expiry. On all of them, the later file gets another key.

// checkNesting answers for a server that hides nested names as one that refuses them
// would. A name with the file's id in it can be in nobody's way.
func (f *file) checkNesting(ctx context.Context) error {
	b, key := f.store.bucket, f.info.Key
	if !b.hidesNested {
		return nil
	}
	if dir, err := f.parentFile(ctx); err != nil {
		return err
	} else if dir != "" {
		return ErrParentIsFile
	}
	if f.isOwn(key) {
		return nil
	}
	for page, err := range b.list(ctx, filesDir+key+"/") {
		if err != nil {
			return err
		}
		if len(page) > 0 {
			return ErrPrecondition
		}
	}
	return nil
}

func (f *file) isOwn(name string) bool {
	return storage.IsID(f.info.ID) && strings.Contains(name, f.info.ID)
}

// parentFile returns the directory of the key that is an object, if there is one.
func (f *file) parentFile(ctx context.Context) (string, error) {
	for dir := path.Dir(f.info.Key); dir != "."; dir = path.Dir(dir) {
		if f.isOwn(dir) {
			continue
		}
		if _, err := f.store.bucket.head(ctx, filesDir+dir); err == nil {
			return dir, nil
		} else if ignoreNotFound(err) != nil {
			return "", err
		}
	}
	return "", nil
}

// avoidParent renames the directory of the key that is a file.
func (f *file) avoidParent(ctx context.Context, cause error) error {
	dir, err := f.parentFile(ctx)
	if err != nil {
		return err
	} else if dir == "" {
		return cause
	}
	f.wanted = storage.FreshKey(dir) + f.info.Key[len(dir):]
	f.info.Key, f.spare = f.wanted, ""
	return storage.CheckKey(f.wanted)
}

// directories returns those of a commit's keys, which none of its files may take,
// since they are all written at once.
func (c *commit) directories() map[string]bool {
	dirs := map[string]bool{}
	if c.store.bucket.hidesNested {
		for _, f := range c.files {
			for dir := path.Dir(f.info.Key); dir != "."; dir = path.Dir(dir) {
				dirs[dir] = true
			}
		}
	}
	return dirs
}

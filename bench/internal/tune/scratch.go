package tune

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// scratchName begins the name of every scratch area.
const scratchName = "sluice-tune-"

// scratch is a place beside the operator's files that one run has to itself.
// Each gateway has a store of its own in it, so a running gateway sees none of
// it and shares no lock with it.
type scratch struct {
	// local is a directory: the whole area, or beside a bucket a temporary one.
	local  string
	lock   *flock.Flock
	bucket *bucketArea // nil on a disk
	stores int
}

// newScratch makes an area in the storage at location, with room for size bytes.
func newScratch(ctx context.Context, location string, size int64) (_ *scratch, err error) {
	inBucket := strings.HasPrefix(location, "s3://")
	if !inBucket && strings.Contains(location, "://") {
		return nil, fmt.Errorf("%s cannot be tuned: only a directory and s3:// can", location)
	}
	parent := os.TempDir()
	if !inBucket {
		if parent, err = nearestDir(location); err != nil {
			return nil, err
		}
	}
	removeAbandoned(parent)
	s := &scratch{local: filepath.Join(parent, scratchName+storage.NewID())}
	if err := os.Mkdir(s.local, 0o700); err != nil {
		return nil, fmt.Errorf("cannot make a scratch area; run as the gateway's user: %w", err)
	}
	s.lock = flock.New(filepath.Join(s.local, "lock"))
	if err = s.lock.Lock(); err == nil {
		if inBucket {
			s.bucket, err = newBucketArea(ctx, location+"/"+filepath.Base(s.local))
		} else {
			err = s.checkSpace(size)
		}
	}
	if err != nil {
		return nil, errors.Join(err, s.remove(ctx))
	}
	return s, nil
}

// nearestDir returns dir or, if that is yet to be made, the directory in which
// it would be: the same volume, with nothing to take back afterwards.
func nearestDir(dir string) (string, error) {
	dir, err := filepath.Abs(dir)
	for err == nil {
		var info fs.FileInfo
		switch info, err = os.Stat(dir); {
		case err == nil && info.IsDir():
			return dir, nil
		case err == nil:
			err = fmt.Errorf("%s is a file, not a directory", dir)
		case errors.Is(err, fs.ErrNotExist) && dir != filepath.Dir(dir):
			dir, err = filepath.Dir(dir), nil
		}
	}
	return "", fmt.Errorf("the storage cannot be used: %w", err)
}

// removeAbandoned removes the areas of runs that were killed: those whose lock
// is free, and too old for its run to be about to take it.
func removeAbandoned(parent string) {
	entries, _ := os.ReadDir(parent)
	for _, entry := range entries {
		if id, ok := strings.CutPrefix(entry.Name(), scratchName); !ok || !storage.IsID(id) || !entry.IsDir() {
			continue
		}
		dir := filepath.Join(parent, entry.Name())
		lock := flock.New(filepath.Join(dir, "lock"))
		if info, err := os.Lstat(lock.Path()); err != nil || time.Since(info.ModTime()) < 10*time.Second {
			continue
		}
		if free, _ := lock.TryLock(); free && lock.Unlock() == nil {
			_ = os.RemoveAll(dir) // a later run tries again
		}
	}
}

// checkSpace leaves a running gateway at least as much as the area takes.
func (s *scratch) checkSpace(size int64) error {
	disk, err := storage.OpenDisk(s.next(), storage.DiskOptions{NoSync: true})
	if err != nil {
		return err
	}
	free, err := disk.FreeSpace()
	if err == nil && free/2 < size {
		err = fmt.Errorf("the storage has %s free, less than twice the scratch area of %v; make room, or lower --scratch",
			roughly(free), config.Size(size))
	}
	return errors.Join(err, disk.Close())
}

// next returns the location of a new store in the area.
func (s *scratch) next() string {
	s.stores++
	if s.bucket != nil {
		return s.bucket.address + "/" + strconv.Itoa(s.stores)
	}
	return filepath.Join(s.local, strconv.Itoa(s.stores))
}

// remove removes the area and all in it, even if ctx has ended.
func (s *scratch) remove(ctx context.Context) error {
	err := errors.Join(s.lock.Unlock(), os.RemoveAll(s.local))
	if err != nil {
		err = fmt.Errorf("the scratch area %s is left behind: %w", s.local, err)
	}
	if s.bucket != nil {
		if failure := s.bucket.remove(ctx); failure != nil {
			err = errors.Join(err, fmt.Errorf("the scratch area %s is left behind: %w", s.bucket.address, failure))
		}
	}
	return err
}

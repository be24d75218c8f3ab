package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"sync"
	"syscall"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// placed is a file that was put in files/.
type placed struct {
	key    string
	staged string // its name in staging/, if the journal needs that
	moved  bool   // that name was moved, for want of hard links
	gone   bool   // it was taken back
}

// place puts the file of a step in files/, whole or not at all. It syncs nothing.
func (d *Disk) place(s step) (p placed, err error) {
	p = placed{key: s.file.Key, staged: s.staged}
	err = d.inDirOf(p.key, func(to string) (err error) {
		if s.action == putStaged {
			p.moved, err = d.linkOrMove(d.in(stagingDir, s.staged), to)
			return err
		}
		if !d.namesFirst.Load() {
			if err := d.fs.WriteNew(to, s.data, d.opts.FileMode); !errors.Is(err, errors.ErrUnsupported) {
				return err
			}
			d.namesFirst.Store(true)
		}
		return d.viaStaging(s.data, func(draft string) error {
			_, err := d.linkOrMove(draft, to)
			return err
		})
	})
	return p, d.explainNoSpace(err, p.key)
}

// inDirOf calls put with the path of key, and again if it has to make the
// directories first.
func (d *Disk) inDirOf(key string, put func(path string) error) error {
	to := d.in(filesDir, key)
	if err := put(to); !vfs.IsMissing(err) {
		return err
	}
	for dir := range parents(key) {
		if err := d.makeDir(d.in(filesDir, dir)); err != nil {
			return err
		}
	}
	return put(to)
}

// viaStaging writes data to a file in staging/ for the time of a call.
func (d *Disk) viaStaging(data []byte, use func(draft string) error) error {
	draft := d.in(stagingDir, d.newStagedName())
	defer func() { _ = d.remove(draft) }() // or at the next start
	if err := d.writeFile(draft, data); err != nil {
		return err
	}
	return use(draft)
}

// linkOrMove gives a file a name that is free.
func (d *Disk) linkOrMove(from, to string) (moved bool, _ error) {
	if err := d.fs.Link(from, to); !errors.Is(err, errors.ErrUnsupported) {
		return false, err
	}
	if _, exists, err := d.stat(to); err != nil {
		return false, err
	} else if exists {
		return false, &fs.PathError{Op: "rename", Path: to, Err: fs.ErrExist}
	}
	return true, d.fs.Rename(from, to)
}

func (d *Disk) unplace(p *placed) (err error) {
	if p.gone {
		return nil
	}
	if p.moved {
		err = d.fs.Rename(d.in(filesDir, p.key), d.in(stagingDir, p.staged))
	} else {
		err = d.remove(d.in(filesDir, p.key))
	}
	p.gone = err == nil
	return err
}

// plentyOfSpace is more than any directory needs for one more name.
const plentyOfSpace = 64 << 20

// explainNoSpace names the cause if a volume with free space had no room for a name.
func (d *Disk) explainNoSpace(err error, key string) error {
	if !errors.Is(err, syscall.ENOSPC) || !vfs.IsFromLink(err) {
		return err
	}
	if free, spaceErr := d.fs.FreeSpace(d.root); spaceErr != nil || free < plentyOfSpace {
		return err
	}
	return fmt.Errorf("the volume has free space, but the directory %s takes no more names, as on ext4 at some 12 million; "+
		"spread the files with a key such as {shard}/{id}: %w", path.Join(filesDir, path.Dir(key)), err)
}

// dirSet holds the directories that must be synced for some keys to be durable.
type dirSet map[string]bool

func (s dirSet) add(d *Disk, key string) {
	if len(s) == 0 {
		s[d.path(filesDir)] = true
	}
	for dir := range parents(key) {
		s[d.in(filesDir, dir)] = true
	}
}

func (s dirSet) paths() []string { return slices.Collect(maps.Keys(s)) }

// unsettled are the published files that keep their names in staging/, because
// those in files/ may not be durable yet.
type unsettled struct {
	running sync.Mutex // held by settle
	mu      sync.Mutex
	files   []placed
}

// settleSoon lets a commit answer without waiting for its directories.
func (d *Disk) settleSoon(files []placed) {
	for _, p := range files {
		switch {
		case p.staged == "" || p.moved:
		case d.opts.NoSync:
			_ = d.remove(d.in(stagingDir, p.staged)) // or at the next start
		default:
			d.unsettled.mu.Lock()
			d.unsettled.files = append(d.unsettled.files, p)
			d.unsettled.mu.Unlock()
			d.upkeep.settle.within(settleAfter)
		}
	}
}

// settle syncs the directories of the unsettled files, and removes their staged names.
func (d *Disk) settle() error {
	u := &d.unsettled
	u.running.Lock()
	defer u.running.Unlock()
	u.mu.Lock()
	files := u.files
	u.mu.Unlock()
	dirs := dirSet{}
	for _, p := range files {
		dirs.add(d, p.key)
	}
	if err := d.syncer.sync(nil, dirs.paths()); err != nil {
		return err
	}
	for _, p := range files {
		_ = d.remove(d.in(stagingDir, p.staged)) // or at the next start
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.files = slices.Clone(u.files[len(files):])
	return nil
}

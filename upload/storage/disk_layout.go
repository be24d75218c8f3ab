package storage

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// The layout of a store. docs/storage.md describes it.
const (
	formatFile  = "sluice-format"
	lockFile    = "sluice.lock"
	filesDir    = "files"
	metaDir     = "meta"
	stagingDir  = "staging"
	partialsDir = "partials"
	stateDir    = partialsDir + "/state"
	dataDir     = partialsDir + "/data"

	formatPrefix  = "sluice disk store, format "
	formatVersion = 1
)

// start takes the directory and makes it ready. Nothing is written to one that
// is not ours, and nothing is removed without the lock.
func (d *Disk) start() error {
	if err := d.makeRoot(d.root); err != nil {
		return err
	}
	if _, err := d.checkFormat(); err != nil {
		return err
	}
	lock, err := d.fs.Lock(d.path(lockFile), d.opts.FileMode|0o600)
	if errors.Is(err, vfs.ErrLocked) {
		return errors.New("it is in use by another process; stop that one, or give each a directory of its own")
	} else if err != nil {
		return err
	}
	d.lock = lock
	for _, step := range []func() error{d.makeLayout, d.recoverCommits, d.sweepPartials, d.probe} {
		if err := step(); err != nil {
			return err
		}
	}
	d.syncer.useVolume(d.root)
	return nil
}

func (d *Disk) makeRoot(dir string) error {
	info, exists, err := d.stat(dir)
	if info.Regular {
		return fmt.Errorf("%s is a file, not a directory", dir)
	}
	parent := filepath.Dir(dir)
	if exists || err != nil || parent == dir {
		return err
	}
	if err := d.makeRoot(parent); err != nil {
		return err
	}
	if err := d.makeDir(dir); err != nil {
		return err
	}
	return d.syncer.sync(nil, []string{parent})
}

func (d *Disk) makeDir(path string) error {
	if err := d.fs.Mkdir(path, d.opts.DirMode); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// checkFormat reports whether the directory is a store already. One that is not
// can become one if it uses none of our names.
func (d *Disk) checkFormat() (bool, error) {
	text, err := d.fs.ReadFile(d.path(formatFile))
	if vfs.IsMissing(err) {
		for _, name := range []string{filesDir, metaDir, stagingDir, partialsDir} {
			if _, exists, err := d.stat(d.path(name)); err != nil {
				return false, err
			} else if exists {
				return false, fmt.Errorf("it is not a Sluice store: it holds %q but no %s file; choose an empty directory", name, formatFile)
			}
		}
		return false, nil
	} else if err != nil {
		return false, err
	}
	number, ours := strings.CutPrefix(string(bytes.TrimSpace(text)), formatPrefix)
	version, err := strconv.Atoi(number)
	if !ours || err != nil || version < 1 {
		return false, fmt.Errorf("it is not a Sluice store: its %s file reads %.60q", formatFile, text)
	}
	if version > formatVersion {
		return false, fmt.Errorf("it has format %d, and this version knows only format %d; use a newer Sluice", version, formatVersion)
	}
	return true, nil
}

// makeLayout also restores empty directories, which some copies leave out.
func (d *Disk) makeLayout() error {
	marked, err := d.checkFormat()
	if err == nil && !marked {
		err = d.writeFormat()
	}
	if err == nil {
		err = d.syncer.sync(nil, []string{d.root})
	}
	if err != nil {
		return err
	}
	dirs := []string{d.root}
	for _, name := range []string{filesDir, metaDir, stagingDir, partialsDir, stateDir, dataDir} {
		if err := d.makeDir(d.path(name)); err != nil {
			return err
		}
		dirs = append(dirs, d.path(name))
	}
	// A killed process leaves changes that are visible but not yet durable.
	return d.syncer.sync(nil, dirs)
}

func (d *Disk) writeFormat() error {
	draft := d.path(formatFile + ".new")
	if err := d.remove(draft); err != nil {
		return err
	}
	if err := d.writeFile(draft, fmt.Appendf(nil, "%s%d\n", formatPrefix, formatVersion)); err != nil {
		return err
	}
	if err := d.syncer.sync([]string{draft}, nil); err != nil {
		return err
	}
	return d.fs.Rename(draft, d.path(formatFile))
}

// probe learns whether the volume folds case, and whether it can be written. A
// full one passes, since its files must still be read and deleted.
func (d *Disk) probe() (err error) {
	if _, d.foldsCase, err = d.stat(d.path(strings.ToUpper(formatFile))); err != nil {
		return err
	}
	if err := d.tryLinks(); !vfs.IsNoSpace(err) {
		return err
	}
	return nil
}

func (d *Disk) tryLinks() error {
	const name = "probe\x7f" // no valid key, so nobody's file
	source := d.in(stagingDir, name)
	defer func() { _ = d.remove(source) }()
	if err := d.writeFile(source, []byte(name)); err != nil {
		return err
	}
	for _, dir := range []string{filesDir, metaDir, stateDir, dataDir} {
		if err := d.fs.Link(source, d.in(dir, name)); err != nil && !errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("%s must be writable, on the store's own volume, and able to hold hard links: %w", dir, err)
		}
		if err := d.remove(d.in(dir, name)); err != nil {
			return err
		}
	}
	return nil
}

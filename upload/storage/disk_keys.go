package storage

import (
	"errors"
	"fmt"
	"iter"
	"path"
	"sync"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// freshTries bounds the search for a free key; each try has 32 random bits.
const freshTries = 16

// claims are the keys that running changes work on. Only the change that has
// claimed a key touches its file and its record.
type claims struct {
	mu       sync.Mutex
	released sync.Cond
	files    map[string]bool // by name
	dirs     map[string]int  // how many claimed keys lie below each name
	// stuck are the failed changes that could not be taken back yet. They keep
	// their claims.
	stuck []*attempt
}

// parents yields the directories above key, outermost first.
func parents(key string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for i := range len(key) {
			if key[i] == '/' && !yield(key[:i]) {
				return
			}
		}
	}
}

// foldKey maps keys that differ only in case or Unicode form to one string.
func foldKey(key string) string { return norm.NFC.String(cases.Fold().String(key)) }

func nameOf(key string, folds bool) string {
	if folds {
		return foldKey(key)
	}
	return key
}

// name returns key as the volume sees it.
func (d *Disk) name(key string) string { return nameOf(key, d.foldsCase) }

// tryClaim claims key, or returns the length of its leading part that another
// change has.
func (d *Disk) tryClaim(key string) (obstacle int) {
	d.claims.mu.Lock()
	defer d.claims.mu.Unlock()
	return d.claimLocked(key)
}

func (d *Disk) claimLocked(key string) (obstacle int) {
	c, name := &d.claims, d.name(key)
	for dir := range parents(key) {
		if c.files[d.name(dir)] {
			return len(dir)
		}
	}
	if c.files[name] || c.dirs[name] > 0 {
		return len(key)
	}
	c.files[name] = true
	for dir := range parents(key) {
		c.dirs[d.name(dir)]++
	}
	return 0
}

var errStuck = fmt.Errorf("%w: an earlier change could not be taken back yet", ErrUnavailable)

// claim waits until it has key.
func (d *Disk) claim(key string) error {
	d.claims.mu.Lock()
	defer d.claims.mu.Unlock()
	for d.claimLocked(key) != 0 {
		if len(d.claims.stuck) > 0 {
			return errStuck
		}
		d.claims.released.Wait()
	}
	return nil
}

// release gives up a key. With prune, it also removes the directories above the
// key that are empty and that no other change needs.
func (d *Disk) release(key string, prune bool) {
	c := &d.claims
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.released.Broadcast()
	delete(c.files, d.name(key))
	for dir := range parents(key) {
		name := d.name(dir)
		if c.dirs[name]--; c.dirs[name] == 0 {
			delete(c.dirs, name)
		}
	}
	if prune {
		d.prune(key)
	}
}

// prune needs the claims' lock, or a store in which nothing else runs.
func (d *Disk) prune(key string) {
	for dir := path.Dir(key); dir != "." && d.claims.dirs[d.name(dir)] == 0; dir = path.Dir(dir) {
		if err := d.fs.RemoveDir(d.in(filesDir, dir)); err != nil && !vfs.IsMissing(err) {
			return
		}
	}
}

// claimFree claims want, or a fresh key if that is taken.
func (d *Disk) claimFree(want string) (string, error) {
	key := want
	for range freshTries {
		end, err := d.claimIfFree(key)
		if err != nil || end == 0 {
			return key, err
		}
		key = FreshKey(key[:end]) + key[end:]
		if err := CheckKey(key); err != nil {
			return "", fmt.Errorf("%q is taken, and leaves no room for a fresh name: %w", want, err)
		}
	}
	return "", fmt.Errorf("found no free key like %q", want)
}

// claimIfFree claims key, or returns the length of its leading part that is taken.
func (d *Disk) claimIfFree(key string) (obstacle int, err error) {
	if end := d.tryClaim(key); end != 0 {
		return end, nil
	}
	err = errPanicked
	defer func() {
		if obstacle != 0 || err != nil {
			d.release(key, false)
		}
	}()
	for dir := range parents(key) {
		if info, exists, err := d.stat(d.in(filesDir, dir)); err != nil || !exists {
			return 0, err
		} else if !info.Dir {
			return len(dir), nil
		}
	}
	if _, exists, err := d.stat(d.in(filesDir, key)); err != nil || !exists {
		return 0, err
	}
	return len(key), nil
}

func checkDiskKey(key string) error {
	if err := CheckKey(key); err != nil {
		return err
	}
	if !vfs.CanName(key) {
		return fmt.Errorf("%w: %q is not a file name on this system", ErrInvalidKey, key)
	}
	return nil
}

func notFound(name string) error { return fmt.Errorf("%w: %q", ErrNotFound, name) }

func isNotFound(err error) bool { return errors.Is(err, ErrNotFound) }

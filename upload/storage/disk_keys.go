package storage

import (
	"fmt"
	"iter"
)

// freshTries bounds the search for a free key; each try has 32 random bits.
const freshTries = 16

// keyPlan chooses the keys of one group, whose names do not exist yet.
type keyPlan struct {
	*Disk
	isDir map[string]bool // the names claimed so far, as the volume sees them
}

func newKeyPlan(d *Disk) keyPlan { return keyPlan{d, map[string]bool{}} }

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

func (p keyPlan) name(key string) string {
	if p.foldsCase {
		return foldKey(key)
	}
	return key
}

// plan settles the keys of c and returns its lines of the journal.
func (p keyPlan) plan(c *change) ([][]byte, error) {
	lines := make([][]byte, len(c.records))
	for i := range c.records {
		r := &c.records[i]
		var err error
		if r.Delete {
			err = p.checkDelete(r.Key)
		} else {
			r.Key, err = p.claim(r.Key)
		}
		if err == nil {
			lines[i], err = encodeLine(r)
		}
		if err != nil {
			return nil, err
		}
	}
	return lines, nil
}

// checkDelete lets a file with damaged metadata go, but not one that we did not
// store, or stored under another spelling.
func (p keyPlan) checkDelete(key string) error {
	meta, _, err := p.stat(p.in(metaDir, key))
	if err != nil {
		return err
	}
	if _, claimed := p.isDir[p.name(key)]; claimed || !meta.Regular {
		return notFound(key)
	}
	if p.foldsCase {
		data, err := p.fs.ReadFile(p.in(metaDir, key))
		if err != nil {
			return err
		}
		if info, err := findInfo(data, key); err == nil && info.Key != key {
			return notFound(key)
		}
	}
	p.isDir[p.name(key)] = false
	return nil
}

// claim returns want, or a fresh key if that is taken.
func (p keyPlan) claim(want string) (string, error) {
	key := want
	for range freshTries {
		end, err := p.obstacle(key)
		if err != nil {
			return "", err
		}
		if end == 0 {
			for dir := range parents(key) {
				p.isDir[p.name(dir)] = true
			}
			p.isDir[p.name(key)] = false
			return key, nil
		}
		key = FreshKey(key[:end]) + key[end:]
		if err := CheckKey(key); err != nil {
			return "", fmt.Errorf("%q is taken, and leaves no room for a fresh name: %w", want, err)
		}
	}
	return "", fmt.Errorf("found no free key like %q", want)
}

// obstacle returns the length of the leading part of key that is taken, or 0.
func (p keyPlan) obstacle(key string) (int, error) {
	for dir := range parents(key) {
		usable, claimed := p.isDir[p.name(dir)]
		if !claimed {
			var err error
			if usable, err = p.available(dir, true); err != nil {
				return 0, err
			}
		}
		if !usable {
			return len(dir), nil
		}
	}
	if _, claimed := p.isDir[p.name(key)]; claimed {
		return len(key), nil
	}
	if free, err := p.available(key, false); err != nil || !free {
		return len(key), err
	}
	return 0, nil
}

// available reports whether name can be a new file or, with asDir, a directory.
// It clears away the metadata of a file that someone removed by hand.
func (p keyPlan) available(name string, asDir bool) (bool, error) {
	file, exists, err := p.stat(p.in(filesDir, name))
	if err != nil || exists {
		return asDir && file.Dir, err
	}
	meta, exists, err := p.stat(p.in(metaDir, name))
	if err != nil || !exists || meta.Dir {
		return asDir || !exists, err
	}
	p.removal.Lock()
	defer p.removal.Unlock()
	return true, p.remove(p.in(metaDir, name))
}

package storage

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// group is a set of changes that share two rounds of syncs:
//
//  1. Choose the keys and write the record files. Sync them, the staged files
//     and staging/. That also makes the end of the previous group durable.
//  2. Link or remove the names in meta/ and files/, and sync their directories.
//  3. Remove the record files and the staged names.
//
// No name is published before its bytes and its whole commit are durable. So
// recovery finishes a commit of which it finds any file, and drops the others.
type group struct {
	*Disk
	changes []*change
	journal []string        // the record files, by their names in staging/
	dirs    map[string]bool // the directories to sync in the second round
}

func (d *Disk) newGroup(changes []*change) *group {
	return &group{Disk: d, changes: changes, dirs: map[string]bool{}}
}

func (d *Disk) runGroup(changes []*change) {
	g := d.newGroup(changes)
	if err := d.catchUp(); err != nil {
		g.fail(err)
		_ = g.retire() // it has no journal; what stays is swept at the next start
		return
	}
	err := g.writeJournal()
	if vfs.IsNoSpace(err) {
		// Deletes are the way out of a full volume, so they go on without a journal.
		for _, c := range changes {
			if !c.isDelete() {
				c.err = cmp.Or(c.err, err)
			}
		}
		err = g.syncer.sync(nil, []string{g.path(stagingDir)})
	}
	g.fail(err)
	for _, c := range changes {
		if c.err == nil {
			c.begun = true
			c.err = g.apply(c)
		}
	}
	g.fail(g.syncDirs())
	if g.tidy() != nil {
		d.queue.unfinished = g
	}
}

// catchUp tidies up after a group that could not. Until that works nothing else
// may change, since recovery would take that group's journal for the truth.
func (d *Disk) catchUp() error {
	if g := d.queue.unfinished; g != nil {
		if err := g.tidy(); err != nil {
			return fmt.Errorf("cleaning up after an earlier commit: %w", err)
		}
		d.queue.unfinished = nil
	}
	return nil
}

// fail gives err to every change that has none.
func (g *group) fail(err error) {
	for _, c := range g.changes {
		c.err = cmp.Or(c.err, err)
	}
}

func (g *group) writeJournal() error {
	var files []string
	var texts [][]byte
	keys := newKeyPlan(g.Disk)
	for _, c := range g.changes {
		var lines [][]byte
		if lines, c.err = keys.plan(c); c.err != nil {
			continue
		}
		for i, line := range lines {
			if len(texts) == 0 || len(texts[len(texts)-1])+len(line) > recordSize {
				texts = append(texts, nil)
				g.journal = append(g.journal, g.newStagedName()+recordSuffix)
			}
			last := len(texts) - 1
			texts[last] = append(texts[last], line...)
			c.records[i].file = g.journal[last]
			if !c.isDelete() && !c.synced[i] {
				files = append(files, g.in(stagingDir, c.records[i].Staged))
			}
		}
	}
	if len(texts) == 0 {
		return nil
	}
	for i, text := range texts {
		file := g.in(stagingDir, g.journal[i])
		if err := g.writeFile(file, text); err != nil {
			return err
		}
		files = append(files, file)
	}
	return g.syncer.sync(files, []string{g.path(stagingDir)})
}

func (g *group) apply(c *change) error {
	if c.isDelete() {
		return g.applyDelete(c)
	}
	for i := range c.records {
		r := &c.records[i]
		if err := g.link(r.file, metaDir, r.Key); err != nil {
			return err
		}
		r.described = true
		if err := g.link(r.Staged, filesDir, r.Key); err != nil {
			return err
		}
		r.published = true
	}
	return nil
}

func (g *group) applyDelete(c *change) error {
	key := c.records[0].Key
	g.removal.Lock()
	err := g.fs.Remove(g.in(filesDir, key))
	g.removal.Unlock()
	if vfs.IsMissing(err) {
		return notFound(key) // tidy drops the metadata
	} else if err != nil {
		return err
	}
	return g.forget(key)
}

// link publishes a name from staging/ in files/ or meta/.
func (g *group) link(staged, tree, key string) error {
	g.touch(tree, key)
	from, to := g.in(stagingDir, staged), g.in(tree, key)
	err := g.fs.Link(from, to)
	if !vfs.IsMissing(err) {
		return err
	}
	for dir := range parents(key) {
		if err := g.makeDir(g.in(tree, dir)); err != nil {
			return err
		}
	}
	return g.fs.Link(from, to)
}

// forget removes the metadata of a key that has no file, and empty directories.
func (g *group) forget(key string) error {
	g.removal.Lock()
	err := g.remove(g.in(metaDir, key))
	g.removal.Unlock()
	if err != nil && !errors.Is(err, fs.ErrExist) { // a directory, of other keys
		return err
	}
	for _, tree := range []string{filesDir, metaDir} {
		g.touch(tree, key)
		for dir := path.Dir(key); dir != "."; dir = path.Dir(dir) {
			if err := g.fs.RemoveDir(g.in(tree, dir)); err != nil && !vfs.IsMissing(err) {
				break
			}
			delete(g.dirs, g.in(tree, dir))
		}
	}
	return nil
}

// touch notes that the directories above key need a sync.
func (g *group) touch(tree, key string) {
	g.dirs[g.path(tree)] = true
	for dir := range parents(key) {
		g.dirs[g.in(tree, dir)] = true
	}
}

func (g *group) syncDirs() error {
	defer clear(g.dirs)
	return g.syncer.sync(nil, slices.Collect(maps.Keys(g.dirs)))
}

// tidy takes back what failed changes did, and ends the group. It can be repeated.
func (g *group) tidy() error {
	for _, c := range g.changes {
		if c.err != nil && c.begun {
			if err := g.undo(c); err != nil {
				return err
			}
		}
	}
	if err := g.syncDirs(); err != nil {
		return err
	}
	return g.retire()
}

// undo unpublishes a commit. Of a delete it finishes what cannot be taken back.
func (g *group) undo(c *change) error {
	for i := range c.records {
		r := &c.records[i]
		if r.published {
			g.removal.Lock()
			err := g.remove(g.in(filesDir, r.Key))
			g.removal.Unlock()
			if err != nil {
				return err
			}
			r.published = false
		}
		// A file that is there now is either undeleted, or not ours.
		if _, exists, err := g.stat(g.in(filesDir, r.Key)); err != nil {
			return err
		} else if !exists || r.described {
			if err := g.forget(r.Key); err != nil {
				return err
			}
		}
	}
	return nil
}

// retire empties staging/ of the group. It needs no sync of its own.
func (g *group) retire() error {
	var first error
	for _, name := range g.journal {
		first = cmp.Or(first, g.remove(g.in(stagingDir, name)))
	}
	for _, c := range g.changes {
		for i := range c.records {
			if r := &c.records[i]; !r.Delete {
				first = cmp.Or(first, g.remove(g.in(stagingDir, r.Staged)))
			}
		}
	}
	return first
}

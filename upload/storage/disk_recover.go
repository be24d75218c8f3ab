package storage

import (
	"cmp"
	"strings"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// recoverCommits settles the changes that have a journal in staging/, and then
// empties it. It reads no other directory, and can itself be interrupted.
func (d *Disk) recoverCommits() error {
	var leftovers []string
	commits := map[string][]record{}
	g := d.newGroup(nil)
	for entry, err := range d.fs.ReadDir(d.path(stagingDir)) {
		if err != nil {
			return err
		}
		if entry.Dir {
			continue
		}
		leftovers = append(leftovers, entry.Name)
		if !strings.HasSuffix(entry.Name, recordSuffix) {
			continue
		}
		data, err := d.fs.ReadFile(d.in(stagingDir, entry.Name))
		if err != nil {
			return err
		}
		for _, r := range parseRecords(data) {
			r.file = entry.Name
			id := cmp.Or(r.Commit, r.Staged) // empty for a delete
			commits[id] = append(commits[id], r)
		}
	}
	for _, r := range commits[""] {
		if err := g.recoverDelete(r.Key); err != nil {
			return err
		}
	}
	delete(commits, "")
	for _, records := range commits {
		if err := g.recoverCommit(records); err != nil {
			return err
		}
	}
	if err := g.syncDirs(); err != nil {
		return err
	}
	for _, name := range leftovers {
		if err := d.remove(d.in(stagingDir, name)); err != nil {
			return err
		}
	}
	return nil
}

// recoverDelete finishes a delete that had begun.
func (g *group) recoverDelete(key string) error {
	file, _, err := g.stat(g.in(filesDir, key))
	meta, _, metaErr := g.stat(g.in(metaDir, key))
	if err := cmp.Or(err, metaErr); err != nil || file.Regular && meta.Regular {
		return err
	}
	if file.Regular {
		if err := g.remove(g.in(filesDir, key)); err != nil {
			return err
		}
	}
	return g.forget(key)
}

// recoverCommit publishes every file of a commit if one is published, and
// otherwise drops its metadata. It never removes a file.
func (g *group) recoverCommit(records []record) error {
	begun := false
	taken := make([]bool, len(records))
	for i := range records {
		r := &records[i]
		info, exists, err := g.stat(g.in(filesDir, r.Key))
		if err != nil {
			return err
		}
		taken[i], r.published = exists, info.Regular && info.Size == r.Size
		begun = begun || r.published
	}
	for i := range records {
		r := &records[i]
		var err error
		switch {
		case begun && (r.published || !taken[i]):
			err = g.republish(r)
		case !taken[i]:
			err = g.forget(r.Key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (g *group) republish(r *record) error {
	g.touch(filesDir, r.Key)
	if !r.published {
		// Without its staged name the commit had ended, and someone has removed
		// the file since.
		if err := g.link(r.Staged, filesDir, r.Key); vfs.IsMissing(err) {
			return g.forget(r.Key)
		} else if err != nil {
			return err
		}
	}
	if err := g.remove(g.in(metaDir, r.Key)); err != nil {
		return err
	}
	return g.link(r.file, metaDir, r.Key)
}

// sweepPartials removes the bytes of partials that were deleted or released.
func (d *Disk) sweepPartials() error {
	for entry, err := range d.fs.ReadDir(d.path(dataDir)) {
		if err != nil {
			return err
		}
		if !IsID(entry.Name) {
			continue
		}
		line, err := d.fs.ReadFile(d.in(stateDir, entry.Name))
		var last checkpoint
		if vfs.IsMissing(err) || err == nil && decodeLine(line, &last) && last.Released {
			err = d.remove(d.in(dataDir, entry.Name))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Package crashfs is a file system in memory, for tests, that knows what was
// synced. It can fail any call, and show what a crash would leave.
//
// It promises less than a real one: each directory entry and each file's bytes
// reach the disk on their own, in any order, and bytes whose sync failed never do.
package crashfs

import (
	"cmp"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// FS is a vfs.FS. Set its fields while no call runs.
type FS struct {
	// Before is called ahead of each operation, which fails with its error.
	Before func(op, path string) error
	// FoldCase makes "a" and "A" one name.
	FoldCase bool
	// Volume says that OpenVolume is supported.
	Volume bool

	mu   sync.Mutex
	root *node
	open int
}

var _ vfs.FS = (*FS)(nil)

// node is a file or, if it has entries, a directory.
type node struct {
	entries, syncedEntries map[string]*node
	data, syncedData       []byte // shared, so replaced and never changed
	lostFrom, lostTo       int    // the range whose sync failed
	links                  int
	locked                 bool
}

func newDir() *node { return &node{entries: map[string]*node{}, syncedEntries: map[string]*node{}} }

// New returns an empty file system.
func New() *FS { return &FS{root: newDir()} }

// Descriptors counts what is open.
func (f *FS) Descriptors() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.open
}

// Restart returns what a new process finds after this one is killed: everything,
// and no more durable than it was.
func (f *FS) Restart() *FS {
	return f.clone(func(n, c *node, visit func(*node) *node) {
		c.data, c.syncedData = n.data, n.syncedData
		c.lostFrom, c.lostTo = n.lostFrom, n.lostTo
		for name, child := range n.entries {
			c.entries[name] = visit(child)
			c.entries[name].links++
		}
		for name, child := range n.syncedEntries {
			c.syncedEntries[name] = visit(child)
		}
	})
}

// PowerLoss returns what was synced, and each other change for which keep says so.
func (f *FS) PowerLoss(keep func() bool) *FS {
	return f.clone(func(n, c *node, visit func(*node) *node) {
		c.syncedData = n.syncedData
		if n.entries == nil && keep() {
			c.syncedData = n.written()
			if !keep() { // the size arrived, and only half of the new bytes
				c.syncedData = slices.Clone(c.syncedData)
				clear(c.syncedData[min((len(n.syncedData)+len(n.data))/2, len(n.data)):])
			}
		}
		c.data = c.syncedData
		names := slices.AppendSeq(slices.Collect(maps.Keys(n.entries)), maps.Keys(n.syncedEntries))
		slices.Sort(names)
		for _, name := range slices.Compact(names) {
			child := n.syncedEntries[name]
			if child != n.entries[name] && keep() {
				child = n.entries[name]
			}
			if child != nil {
				child = visit(child)
				child.links++
				c.entries[name], c.syncedEntries[name] = child, child
			}
		}
	})
}

func (f *FS) clone(fill func(n, c *node, visit func(*node) *node)) *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	copies := map[*node]*node{}
	var visit func(*node) *node
	visit = func(n *node) *node {
		if copies[n] == nil {
			copies[n] = &node{}
			if n.entries != nil {
				copies[n] = newDir()
			}
			fill(n, copies[n], visit)
		}
		return copies[n]
	}
	return &FS{FoldCase: f.FoldCase, Volume: f.Volume, root: visit(f.root)}
}

// written returns a file's bytes as a sync would leave them on the disk.
func (n *node) written() []byte {
	if n.lostFrom == n.lostTo {
		return n.data
	}
	data := slices.Clone(n.data)
	clear(data[n.lostFrom:n.lostTo])
	return data
}

func (n *node) sync(failed bool) {
	switch {
	case !failed:
		n.syncedData, n.syncedEntries = n.written(), maps.Clone(n.entries)
	case len(n.data) > len(n.syncedData):
		n.lostFrom, n.lostTo = len(n.syncedData), len(n.data)
	}
}

func (n *node) walk(visit func(*node)) {
	visit(n)
	for _, child := range n.entries {
		child.walk(visit)
	}
}

// Tree returns the files below dir by their slash-separated names. An empty
// directory appears with a last slash. The bytes are read-only.
func (f *FS) Tree(dir string) map[string][]byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	tree := map[string][]byte{}
	var add func(prefix string, dir *node)
	add = func(prefix string, dir *node) {
		for name, n := range dir.entries {
			if n.entries == nil {
				tree[prefix+name] = n.data
			} else if len(n.entries) == 0 {
				tree[prefix+name+"/"] = nil
			}
			add(prefix+name+"/", n)
		}
	}
	if at := f.find(dir); at.node != nil {
		add("", at.node)
	}
	return tree
}

// place is a name in a directory. err is set if there is no such directory.
type place struct {
	dir, node *node
	name      string
	err       error
}

func (f *FS) find(path string) place {
	at := place{node: f.root}
	for name := range strings.FieldsFuncSeq(filepath.ToSlash(path[len(filepath.VolumeName(path)):]), func(r rune) bool { return r == '/' }) {
		if at.node == nil {
			return place{err: syscall.ENOENT}
		} else if at.node.entries == nil {
			return place{err: syscall.ENOTDIR}
		}
		if f.FoldCase {
			for other := range at.node.entries {
				if strings.EqualFold(name, other) {
					name = other
				}
			}
		}
		at = place{dir: at.node, name: name, node: at.node.entries[name]}
	}
	return at
}

// set makes the name refer to n, or to nothing.
func (at place) set(n *node) {
	if at.node != nil {
		at.node.links--
		delete(at.dir.entries, at.name)
	}
	if n != nil {
		n.links++
		at.dir.entries[at.name] = n
	}
}

func (at place) add(n *node) error {
	if at.err != nil {
		return at.err
	} else if at.node != nil {
		return syscall.EEXIST
	}
	at.set(n)
	return nil
}

// call runs one operation. do is also called, with failed set, if Before fails it.
func (f *FS) call(op, path string, do func(failed bool) error) (err error) {
	if f.Before != nil {
		err = f.Before(op, path)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if doErr := do(err != nil); err == nil {
		err = doErr
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: path, Err: err}
	}
	return nil
}

// at runs an operation on a name, and on runs one on a name that exists.
func (f *FS) at(op, path string, do func(place) error) error {
	return f.call(op, path, func(failed bool) error {
		if failed {
			return nil
		}
		return do(f.find(path))
	})
}

func (f *FS) on(op, path string, do func(place) error) error {
	return f.at(op, path, func(at place) error {
		if at.node == nil {
			return cmp.Or[error](at.err, syscall.ENOENT)
		}
		return do(at)
	})
}

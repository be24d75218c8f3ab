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
	"sync/atomic"
	"syscall"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// FS is a vfs.FS. Set its fields while no call runs.
type FS struct {
	// Before is called ahead of each operation, which fails with its error.
	Before func(op, path string) error
	// FoldCase makes "a" and "A" one name.
	FoldCase bool
	// Volume says that OpenVolume, WriteNew and direct writes are supported.
	Volume bool
	// NoLinks refuses hard links. A rename is then durable at once, in one step.
	NoLinks bool

	mu   sync.Mutex
	root *node
	open int
}

var _ vfs.FS = (*FS)(nil)

// node is a file or, if it has entries, a directory.
type node struct {
	entries, syncedEntries map[string]*node
	data, syncedData       []byte // shared, so replaced and never changed
	dirty, lost            span   // written since the last sync, and before one that failed
	id                     int64
	atomic                 bool // it changes in whole steps
	links                  int
	locked                 bool
}

type span struct{ from, to int }

func (s span) with(other span) span {
	if s.from == s.to {
		return other
	} else if other.from == other.to {
		return s
	}
	return span{min(s.from, other.from), max(s.to, other.to)}
}

func (s span) upTo(size int) span { return span{min(s.from, size), min(s.to, size)} }

var lastID atomic.Int64

func newFile() *node { return &node{id: lastID.Add(1)} }

func newDir() *node {
	return &node{id: lastID.Add(1), entries: map[string]*node{}, syncedEntries: map[string]*node{}}
}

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
		c.dirty, c.lost = n.dirty, n.lost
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
			if !keep() && !n.atomic { // the size arrived, and only half of the new bytes
				c.syncedData = n.without(c.syncedData, span{(n.dirty.from + n.dirty.to) / 2, n.dirty.to})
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
			copies[n].id, copies[n].atomic = n.id, n.atomic
			fill(n, copies[n], visit)
		}
		return copies[n]
	}
	return &FS{FoldCase: f.FoldCase, Volume: f.Volume, NoLinks: f.NoLinks, root: visit(f.root)}
}

// written returns a file's bytes as a sync would leave them on the disk.
func (n *node) written() []byte { return n.without(n.data, n.lost) }

// without returns data with a span as the disk had it before.
func (n *node) without(data []byte, s span) []byte {
	if s.from == s.to {
		return data
	}
	data = slices.Clone(data)
	clear(data[s.from:s.to])
	old := s.upTo(len(n.syncedData))
	copy(data[old.from:], n.syncedData[old.from:old.to])
	return data
}

func (n *node) sync(failed bool) {
	if failed {
		n.lost = n.lost.with(n.dirty)
	} else {
		n.syncedData, n.syncedEntries = n.written(), maps.Clone(n.entries)
	}
	n.dirty = span{}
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

package crashfs

// handle is an open file.
type handle struct {
	fs     *FS
	node   *node
	path   string
	closed bool
}

func (f *FS) newHandle(n *node, path string) *handle {
	f.open++
	return &handle{fs: f, node: n, path: path}
}

func (h *handle) call(op string, do func(failed bool)) error {
	return h.fs.call(op, h.path, func(failed bool) error {
		if h.closed {
			panic("crashfs: " + op + " on the closed file " + h.path)
		}
		do(failed)
		return nil
	})
}

// WriteAt writes half of p if it fails.
func (h *handle) WriteAt(p []byte, off int64) (n int, err error) {
	err = h.call("write", func(failed bool) {
		if failed {
			p = p[:len(p)/2]
		}
		h.node.resize(max(len(h.node.data), int(off)+len(p)))
		n = copy(h.node.data[off:], p)
		h.node.dirty = h.node.dirty.with(span{int(off), int(off) + n})
	})
	return n, err
}

func (n *node) resize(size int) {
	data := make([]byte, size)
	copy(data, n.data)
	n.data = data
	n.dirty, n.lost = n.dirty.upTo(size), n.lost.upTo(size)
}

func (h *handle) Truncate(size int64) error {
	return h.call("truncate", func(failed bool) {
		if !failed {
			h.node.resize(int(size))
		}
	})
}

func (h *handle) Sync() error               { return h.call("sync", h.node.sync) }
func (h *handle) SyncData() error           { return h.Sync() }
func (h *handle) SetDirect(bool)            {}
func (h *handle) Reserve(_, _ int64)        {}
func (h *handle) StartWriteback(_, _ int64) {}

// Close frees the descriptor even if it fails, as close(2) does.
func (h *handle) Close() error {
	return h.call("close", func(bool) {
		h.closed, h.node.locked = true, false
		h.fs.open--
	})
}

type volume struct{ *handle }

func (v volume) Sync() error {
	return v.call("syncfs", func(failed bool) {
		v.fs.root.walk(func(n *node) { n.sync(failed) })
	})
}

package handlers

import (
	"bytes"
	"cmp"
	"sync"

	"github.com/sluice-gateway/sluice/upload"
)

// Memory keeps files in memory. A file that does not fit in what is left of the
// request's budget goes on, whole, to the next handler.
type Memory struct {
	// Max bounds the bytes of all files that are kept; a negative value keeps
	// none. Default: 2.5 MiB.
	Max int64

	used    int64 // by the finished files
	room    int64 // for the current file
	held    []byte
	scratch *[]byte // owns held, from the file's second chunk on
	passing bool
}

// scratchBuffers spares each large file the garbage of growing to the budget
// before it spills over.
var scratchBuffers = sync.Pool{New: func() any { return new([]byte) }}

const maxPooledScratch = 4 << 20

// NewFile implements upload.FileStarter.
func (m *Memory) NewFile(upload.FileInfo) error {
	m.room = cmp.Or(m.Max, 5<<19) - m.used
	m.passing = m.room < 0
	return nil
}

// Passive implements upload.Passive.
func (*Memory) Passive() bool { return true }

// ReceiveChunk implements upload.Handler.
func (m *Memory) ReceiveChunk(chunk []byte, start int64) ([]byte, error) {
	if m.passing {
		m.release() // what spilled over has been passed on by now
		return chunk, nil
	}
	m.passing = start+int64(len(chunk)) > m.room
	switch {
	case start > 0:
		if m.hold(chunk); m.passing {
			return m.held, nil
		}
	case m.passing:
		return chunk, nil
	default:
		m.held = bytes.Clone(chunk) // most small files are one chunk
	}
	return nil, nil
}

func (m *Memory) hold(chunk []byte) {
	if m.scratch == nil {
		m.scratch = scratchBuffers.Get().(*[]byte)
		m.held = append((*m.scratch)[:0], m.held...)
	}
	if size := len(m.held) + len(chunk); size > cap(m.held) {
		m.held = append(make([]byte, 0, max(int64(size), min(2*int64(size), m.room))), m.held...)
	}
	m.held = append(m.held, chunk...)
}

// FileComplete implements upload.Handler.
func (m *Memory) FileComplete(size int64) (*upload.File, error) {
	defer m.release()
	if m.passing {
		return nil, nil
	}
	data := m.held
	if m.scratch != nil {
		data = bytes.Clone(data)
	}
	m.used += size
	return upload.NewMemoryFile("", data), nil
}

// AbortFile implements upload.FileAborter.
func (m *Memory) AbortFile(error) { m.release() }

func (m *Memory) release() {
	if m.scratch != nil && cap(m.held) <= maxPooledScratch {
		*m.scratch = m.held
		scratchBuffers.Put(m.scratch)
	}
	m.held, m.scratch = nil, nil
}

package handlers

import (
	"bytes"
	"cmp"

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
	likely  int64 // the most that the current file is expected to need
	held    []byte
	passing bool
}

// NewFile implements upload.FileStarter.
func (m *Memory) NewFile(info upload.FileInfo) error {
	m.room = cmp.Or(m.Max, 5<<19) - m.used
	if m.likely = m.room; info.Remaining >= 0 {
		m.likely = min(m.room, info.Remaining)
	}
	m.held, m.passing = nil, m.room < 0
	return nil
}

// ReceiveChunk implements upload.Handler.
func (m *Memory) ReceiveChunk(chunk []byte, start int64) ([]byte, error) {
	if m.passing {
		return chunk, nil
	}
	size := start + int64(len(chunk))
	if size > m.room {
		if start > 0 {
			chunk = append(m.held, chunk...)
		}
		m.held, m.passing = nil, true
		return chunk, nil
	}
	if size > int64(cap(m.held)) {
		// Grow by what has arrived, not by what the client has announced.
		if size > m.likely {
			m.likely = m.room // a filter has made the file larger
		}
		m.held = append(make([]byte, 0, max(size, min(4*start, m.likely))), m.held...)
	}
	m.held = append(m.held, chunk...)
	return nil, nil
}

// FileComplete implements upload.Handler.
func (m *Memory) FileComplete(size int64) (*upload.File, error) {
	if m.passing {
		return nil, nil
	}
	data := m.held
	if spare := cap(data) - len(data); spare > len(data)/8 {
		data = bytes.Clone(data) // spare room would escape the budget
	}
	m.held, m.used = nil, m.used+size
	return upload.NewMemoryFile("", data), nil
}

// AbortFile implements upload.FileAborter.
func (m *Memory) AbortFile(error) { m.held = nil }

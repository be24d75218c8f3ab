package upload

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"iter"
	"math"
)

// MediaType returns the detected type if the file was sniffed, else the declared one.
func (f *File) MediaType() string {
	if f.DetectedType != "" {
		return f.DetectedType
	}
	return f.ContentType
}

// SentSize returns the file's size as it was sent: Size, or DecodedSize if a
// filter compressed it.
func (f *File) SentSize() int64 {
	if f.Encoding != "" {
		return f.DecodedSize
	}
	return f.Size
}

// Chunks yields the file from its start in pieces of size bytes, of which only
// the last is shorter. A size of 0 means DefaultChunkSize. Each piece is the
// caller's to keep. An error ends the sequence.
func (f *File) Chunks(size int) iter.Seq2[[]byte, error] {
	if size <= 0 {
		size = DefaultChunkSize
	}
	return func(yield func([]byte, error) bool) {
		r, left, err := f.openSized()
		if err != nil {
			yield(nil, err)
			return
		}
		defer r.Close()
		for left > 0 {
			chunk := make([]byte, min(int64(size), left))
			if _, err := io.ReadFull(r, chunk); err != nil {
				if errors.Is(err, io.EOF) {
					err = io.ErrUnexpectedEOF
				}
				yield(nil, err)
				return
			}
			left -= int64(len(chunk))
			if !yield(chunk, nil) {
				return
			}
		}
	}
}

// openSized opens the file and measures its Content, which a File that was put
// together by hand need not state in Size.
func (f *File) openSized() (io.ReadCloser, int64, error) {
	r, err := f.Open()
	if err != nil {
		return nil, 0, err
	}
	size, err := r.Seek(0, io.SeekEnd)
	if err == nil {
		_, err = r.Seek(0, io.SeekStart)
	}
	if err != nil {
		return nil, 0, errors.Join(err, r.Close())
	}
	return r, size, nil
}

// MultipleChunks reports whether the file is worth reading in pieces: it is not
// in memory, and is larger than size. A size of 0 means DefaultChunkSize.
func (f *File) MultipleChunks(size int) bool {
	if size <= 0 {
		size = DefaultChunkSize
	}
	return !f.InMemory() && f.Size > int64(size)
}

// Lines yields the file's lines, each with its ending: "\n", "\r\n", "\r", or
// none for the last. A line is held in memory whole, and is the caller's to
// keep. An error ends the sequence.
func (f *File) Lines() iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		r, err := f.Open()
		if err != nil {
			yield(nil, err)
			return
		}
		defer r.Close()
		lines := bufio.NewScanner(r)
		lines.Buffer(make([]byte, min(max(f.Size, 0)+1, DefaultChunkSize)), math.MaxInt)
		lines.Split(lineSplitter())
		// After a failed read the scanner would pass a cut line off as the last.
		for lines.Scan() && lines.Err() == nil {
			if !yield(bytes.Clone(lines.Bytes()), nil) {
				return
			}
		}
		if err := lines.Err(); err != nil {
			yield(nil, err)
		}
	}
}

// lineSplitter remembers how far it has searched, so that a long line that
// arrives in short reads is searched once.
func lineSplitter() bufio.SplitFunc {
	searched := 0
	return func(data []byte, atEOF bool) (int, []byte, error) {
		end := len(data)
		if i := bytes.IndexAny(data[searched:], "\r\n"); i >= 0 {
			end = searched + i
		}
		undecided := end == len(data) || end == len(data)-1 && data[end] == '\r'
		switch {
		case len(data) == 0, undecided && !atEOF:
			searched = end
			return 0, nil, nil
		case bytes.HasPrefix(data[end:], []byte("\r\n")):
			end += 2
		case end < len(data):
			end++
		}
		searched = 0
		return end, data[:end], nil
	}
}

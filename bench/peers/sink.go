package main

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"mime/multipart"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
)

// answer is the part of Sluice's 201 that the suite verifies.
type answer struct {
	Files []file `json:"files"`
}

type file struct {
	Size   int64  `json:"size"`
	CRC32C string `json:"crc32c,omitempty"`
	SHA256 string `json:"sha256,omitempty"`
}

// sink is where a server puts files. Without a directory it keeps only their
// checksum; with one it computes none, since the files themselves are verified.
type sink struct {
	dir  string
	sync bool
	// secret makes it a service, and owner is whose request it then takes.
	secret, owner string
}

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	serial     atomic.Int64
	// Buffers have io.Copy's size, and spare the peers its allocation.
	buffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}
)

func (s sink) newPath() string {
	return filepath.Join(s.dir, strconv.FormatInt(serial.Add(1), 10))
}

// take consumes one file.
func (s sink) take(r io.Reader) (file, error) {
	if s.secret != "" {
		return s.takePhoto(r)
	}
	return s.keep(r)
}

func (s sink) keep(r io.Reader) (file, error) {
	buf := buffers.Get().(*[32 << 10]byte)
	defer buffers.Put(buf)
	if s.dir == "" {
		sum := crc32.New(castagnoli)
		n, err := io.CopyBuffer(sum, r, buf[:])
		return file{Size: n, CRC32C: fmt.Sprintf("%08x", sum.Sum32())}, err
	}
	f, err := os.Create(s.newPath())
	if err != nil {
		return file{}, err
	}
	// File.ReadFrom would ignore the buffer and allocate its own.
	n, err := io.CopyBuffer(struct{ io.Writer }{f}, r, buf[:])
	return file{Size: n}, errors.Join(err, s.close(f))
}

// takeParts consumes the files of a form.
func (s sink) takeParts(form *multipart.Reader) (answer, error) {
	var a answer
	for {
		part, err := form.NextPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF means a cut body
			return a, s.finish()
		} else if err != nil {
			return a, err
		}
		if part.FileName() == "" {
			continue
		}
		f, err := s.take(part)
		if err != nil {
			return a, err
		}
		a.Files = append(a.Files, f)
	}
}

// takeRaw consumes a body that is one file.
func (s sink) takeRaw(body io.Reader) (answer, error) {
	f, err := s.take(body)
	return answer{Files: []file{f}}, errors.Join(err, s.finish())
}

func (s sink) close(f *os.File) (err error) {
	if s.sync {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// finish makes the names of a request's files durable.
func (s sink) finish() error { return s.syncPath(s.dir) }

func (s sink) syncPath(path string) error {
	if !s.sync {
		return nil
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return s.close(f)
}

package handlers

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/sluice-gateway/sluice/upload"
)

// TempFile keeps each file in a *.upload temporary file, which is removed when
// the Form is closed. A finished file holds no descriptor.
type TempFile struct {
	// Dir holds the files. Default: os.TempDir().
	Dir string
	// FileMode is their permissions. Default: 0600.
	FileMode fs.FileMode
	// DirMode is the permissions of Dir, if it has to be created. Default: 0700.
	DirMode fs.FileMode

	file *os.File
	out  gatherer
}

// Passive implements upload.Passive.
func (*TempFile) Passive() bool { return true }

// ReceiveChunk implements upload.Handler.
func (t *TempFile) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	if err := t.open(); err != nil {
		return nil, err
	}
	return nil, t.out.write(t.file, chunk)
}

// FileComplete implements upload.Handler.
func (t *TempFile) FileComplete(size int64) (*upload.File, error) {
	err := t.open()
	if err == nil {
		err = errors.Join(t.out.flush(t.file), t.file.Close())
	}
	if err != nil {
		t.AbortFile(err)
		return nil, err
	}
	path := t.file.Name()
	t.file = nil
	return upload.NewTempFile(path, size), nil
}

// AbortFile implements upload.FileAborter.
func (t *TempFile) AbortFile(error) {
	t.out.drop()
	if t.file != nil {
		_ = t.file.Close()
		_ = os.Remove(t.file.Name())
		t.file = nil
	}
}

// open creates the file on first use, so that one kept in memory costs no system call.
func (t *TempFile) open() (err error) {
	if t.file != nil {
		return nil
	}
	const pattern = "*.upload"
	t.file, err = os.CreateTemp(t.Dir, pattern)
	if errors.Is(err, fs.ErrNotExist) && t.Dir != "" {
		mode := cmp.Or(t.DirMode, 0o700)
		if err = os.MkdirAll(t.Dir, mode); err == nil {
			err = os.Chmod(t.Dir, mode)
		}
		if err == nil {
			t.file, err = os.CreateTemp(t.Dir, pattern)
		}
	}
	if err == nil && t.FileMode != 0 {
		err = t.file.Chmod(t.FileMode)
	}
	if err != nil {
		return fmt.Errorf("handlers: creating a temporary file: %w", err)
	}
	return nil
}

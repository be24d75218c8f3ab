//go:build !linux

package vfs

import (
	"errors"
	"io/fs"
	"os"
)

type file struct{ *os.File }

func openFile(path string, flag int, mode fs.FileMode) (file, error) {
	f, err := os.OpenFile(path, flag, mode)
	return file{f}, err
}

func openToRead(path string) (*os.File, error) { return os.Open(path) }

func (f file) SyncData() error         { return f.Sync() }
func (file) SetDirect(bool)            {}
func (file) Reserve(_, _ int64)        {}
func (file) StartWriteback(_, _ int64) {}

func (osFS) OpenVolume(string) (Volume, error)          { return nil, errors.ErrUnsupported }
func (osFS) TakesDirectWrites(string) bool              { return false }
func (osFS) WriteNew(string, []byte, fs.FileMode) error { return errors.ErrUnsupported }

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

func (file) Reserve(_, _ int64)        {}
func (file) StartWriteback(_, _ int64) {}

func (osFS) OpenVolume(string) (Volume, error) { return nil, errors.ErrUnsupported }

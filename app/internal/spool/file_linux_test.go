package spool

import (
	"errors"
	"io/fs"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// A kill could come at any moment, so there must be none at which the file has a name.
func TestAFileNeverHasAName(t *testing.T) {
	dir := t.TempDir()
	watch, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	if err != nil {
		t.Fatal(err)
	}
	defer unix.Close(watch)
	if _, err := unix.InotifyAddWatch(watch, dir, unix.IN_CREATE); err != nil {
		t.Fatal(err)
	}

	f, err := createFile(dir)
	if err != nil {
		t.Fatal(err)
	}
	defer closeFile(f)
	got := make([]byte, 4)
	if _, err := f.WriteString("kept"); err != nil {
		t.Fatal(err)
	}
	if _, err := f.ReadAt(got, 0); string(got) != "kept" {
		t.Errorf("read back %q, %v", got, err)
	}
	if n, err := unix.Read(watch, make([]byte, 4096)); !errors.Is(err, unix.EAGAIN) {
		t.Errorf("a name appeared in the directory: %d bytes of events, %v", n, err)
	}
}

func TestAMissingDirectoryIsNamed(t *testing.T) {
	dir := t.TempDir() + "/missing"
	if _, err := createFile(dir); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), dir) {
		t.Errorf("got %v", err)
	}
}

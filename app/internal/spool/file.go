package spool

import (
	"cmp"
	"os"
	"runtime"
)

// createFile returns an empty file without a name, on the volume of dir. Where a
// volume cannot make one, the file has a name for a moment, and on Windows until
// closeFile.
func createFile(dir string) (*os.File, error) {
	dir = cmp.Or(dir, os.TempDir())
	if f, err := openUnnamed(dir); err == nil {
		return f, nil
	}
	f, err := os.CreateTemp(dir, "sluice-spool-") // a directory that is at fault fails here again
	if err == nil {
		_ = os.Remove(f.Name()) // Windows refuses
	}
	return f, err
}

func closeFile(f *os.File) {
	_ = f.Close() // its reader may have
	if runtime.GOOS == "windows" {
		_ = os.Remove(f.Name())
	}
}

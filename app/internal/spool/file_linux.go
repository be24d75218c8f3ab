package spool

import (
	"os"

	"golang.org/x/sys/unix"
)

// openUnnamed makes a file that never has a name. O_EXCL keeps it from being given one.
func openUnnamed(dir string) (*os.File, error) {
	return os.OpenFile(dir, os.O_RDWR|os.O_EXCL|unix.O_TMPFILE, 0o600)
}

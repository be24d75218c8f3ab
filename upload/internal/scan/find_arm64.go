//go:build !purego

package scan

import (
	"runtime"

	"golang.org/x/sys/cpu"
)

const neon kernel = "neon"

// kernels lists what this CPU can run, the fastest first.
func kernels() []kernel {
	// macOS and Windows require NEON, whether or not they report it.
	if cpu.ARM64.HasASIMD || runtime.GOOS == "darwin" || runtime.GOOS == "windows" {
		return []kernel{neon, portable}
	}
	return []kernel{portable}
}

func (k kernel) find(s *search, data []byte) int {
	if k == neon {
		return findNEON(s, data)
	}
	return findPortable(s, data)
}

//go:noescape
func findNEON(s *search, data []byte) int

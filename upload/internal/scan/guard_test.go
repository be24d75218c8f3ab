//go:build unix

package scan

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// guarded returns a page between two that fault when they are touched.
func guarded(t *testing.T) []byte {
	size := os.Getpagesize()
	mem, err := unix.Mmap(-1, 0, 3*size, unix.PROT_NONE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { unix.Munmap(mem) })
	page := mem[size : 2*size : 2*size]
	if err := unix.Mprotect(page, unix.PROT_READ|unix.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	return page
}

func TestNeverReadsOutsideItsSlices(t *testing.T) {
	rng := seeded()
	dataPage, needlePage := guarded(t), guarded(t)
	ends := func(page []byte, n int) [2][]byte { return [2][]byte{page[:n], page[len(page)-n:]} }
	for _, n := range needleSizes {
		for _, needle := range ends(needlePage, n) {
			fill(rng, needle, 255)
			for size := range n + 4*block {
				for _, data := range ends(dataPage, size) {
					for i := range data {
						data[i] = 255
					}
					agree(t, data, needle)
					if size < n {
						continue
					}
					// Candidates at both ends make a kernel read as far as it ever does.
					copy(data, needle)
					data[n/2] = 255
					copy(data[size-n:], needle)
					agree(t, data, needle)
					data[size-n+n/2] = 255
					agree(t, data, needle)
				}
			}
		}
	}
}

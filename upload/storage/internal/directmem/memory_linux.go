package directmem

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// allocate returns nil if the system refuses.
func allocate(size int) []byte {
	memory, err := unix.Mmap(-1, 0, size+Max, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil
	}
	memory = memory[-uintptr(unsafe.Pointer(&memory[0]))&(Max-1):][:size]
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // small pages work too
	return memory
}

func release(memory []byte) { _ = unix.Madvise(memory, unix.MADV_DONTNEED) }

// Package directmem holds the process's memory for direct writes.
//
// It lies in huge pages, so that a write reaches the device in one piece and not
// in one for each 4 KiB. That nearly doubles the speed of a virtual disk.
package directmem

import (
	"slices"
	"sync"
	"time"
)

const (
	// Unit is the size of the smallest buffer.
	Unit = 128 << 10
	// Max is the size of the largest.
	Max = 2 << 20
	// total bounds the buffers of all stores together.
	total = 32 << 20
	// idleAfter is when memory that nobody uses goes back to the system.
	idleAfter = 30 * time.Second
)

// Buffer is memory that is aligned for direct writes.
type Buffer struct {
	B     []byte
	first int // its first unit
}

var arena struct {
	sync.Mutex
	memory []byte
	taken  [total / Unit]bool
	inUse  int
	idle   time.Time // since when
	timed  bool      // shrink will be called
}

// Take returns a buffer of a size that is a power of two from Unit to Max. It
// never waits, and B is nil if there is none.
func Take(size int) Buffer {
	arena.Lock()
	defer arena.Unlock()
	if arena.memory == nil {
		arena.memory = allocate(total)
	}
	units := size / Unit
	for first := 0; first*Unit < len(arena.memory); first += units {
		if !slices.Contains(arena.taken[first:first+units], true) {
			mark(first, units, true)
			arena.inUse++
			return Buffer{arena.memory[first*Unit:][:size:size], first}
		}
	}
	return Buffer{}
}

// Give returns a buffer, after which none of its bytes may be used.
func Give(b Buffer) {
	arena.Lock()
	defer arena.Unlock()
	mark(b.first, len(b.B)/Unit, false)
	if arena.inUse--; arena.inUse == 0 {
		if arena.idle = time.Now(); !arena.timed {
			arena.timed = true
			time.AfterFunc(idleAfter, shrink)
		}
	}
}

// InUse counts the buffers that are taken, so that leaks show.
func InUse() int {
	arena.Lock()
	defer arena.Unlock()
	return arena.inUse
}

func mark(first, units int, taken bool) {
	for i := range units {
		arena.taken[first+i] = taken
	}
}

func shrink() {
	arena.Lock()
	defer arena.Unlock()
	if wait := idleAfter - time.Since(arena.idle); arena.inUse == 0 && wait > 0 {
		time.AfterFunc(wait, shrink)
		return
	}
	if arena.timed = false; arena.inUse == 0 {
		release(arena.memory)
	}
}

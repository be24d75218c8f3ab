// Package bufpool pools byte buffers in power-of-two sizes, for windows and
// for the stores' write buffers.
package bufpool

import (
	"math/bits"
	"sync"
	"sync/atomic"
)

const minShift = 10 // the smallest buffer is 1 KiB

var (
	pools [bits.UintSize]sync.Pool
	inUse atomic.Int64
)

// Buffer is a pooled buffer. Its holder may reslice B, but not replace it.
type Buffer struct {
	B []byte
}

// Get returns a buffer whose B has the length and capacity of the next power of
// two at or above size. Its content is undefined.
func Get(size int) *Buffer {
	class := max(bits.Len(uint(max(size, 1)-1)), minShift)
	inUse.Add(1)
	if b, ok := pools[class].Get().(*Buffer); ok {
		return b
	}
	return &Buffer{B: make([]byte, 1<<class)}
}

// Put gives b back, after which none of its bytes may be used. Nil is ignored.
func Put(b *Buffer) {
	if b == nil {
		return
	}
	inUse.Add(-1)
	b.B = b.B[:cap(b.B)]
	pools[bits.Len(uint(len(b.B)-1))].Put(b)
}

// InUse counts the buffers that are out of the pool, so that leaks show.
func InUse() int64 { return inUse.Load() }

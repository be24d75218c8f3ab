//go:build !purego

package crc32c

import (
	"hash/crc32"
	"unsafe"

	"golang.org/x/sys/cpu"
)

const (
	line   = 64       // bytes in a register, and in a cache line
	stride = 4 * line // bytes that fold takes in one step
	// wideFrom is the length from which folding pays for its start and end.
	wideFrom = 2 << 10
)

var hasWide = cpu.X86.HasAVX512F && cpu.X86.HasAVX512VPCLMULQDQ && cpu.X86.HasSSE42

// multipliers move the earlier and the later half of 16 bytes on by one stride.
// A product of two bit-reversed factors stands 33 bits too far, which they undo.
var multipliers = [2]uint64{uint64(power(8*stride + 64 - 33)), uint64(power(8*stride - 33))}

// updateWide takes as much of p as it is fast for, and returns the rest.
func updateWide(crc uint32, p []byte) (uint32, []byte) {
	if !hasWide || len(p) < wideFrom {
		return crc, p
	}
	head := int(-uintptr(unsafe.Pointer(&p[0])) % line) // so that no load straddles two lines
	end := len(p) - (len(p)-head)%stride
	return ^fold(^crc32.Update(crc, table, p[:head]), p[head:end], &multipliers), p[end:]
}

// fold advances the uninverted state crc over p, which is one or more strides.
//
//go:noescape
func fold(crc uint32, p []byte, multipliers *[2]uint64) uint32

package directmem

import "unsafe"

const line = 64

// Copy is copy for bytes that only the device will read. It writes them past the
// processor's caches, and so need not fetch what they replace.
func Copy(dst, src []byte) int {
	n := min(len(dst), len(src))
	if n < 16*line {
		return copy(dst, src)
	}
	head := int(-uintptr(unsafe.Pointer(&dst[0])) & (line - 1))
	body := (n - head) &^ (line - 1)
	copy(dst[:head], src)
	streamLines(&dst[head], &src[head], body)
	copy(dst[head+body:n], src[head+body:])
	return n
}

// streamLines needs dst and n to be multiples of line, and n above zero.
//
//go:noescape
func streamLines(dst, src *byte, n int)

package scan

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// findPortable is the pure-Go kernel, and states the contract of the others.
//
// A kernel tests each position that has s.tailAt+lane bytes left in data; there
// must be at least block of them. It returns the first position that holds the
// needle, or the false candidate that used up s.budget, or else -1. No match
// lies before the position returned.
func findPortable(s *search, data []byte) int {
	const (
		ones  = 0x0101010101010101
		highs = 0x8080808080808080
		step  = 16
	)
	needle, budget := s.needle, s.budget
	first, probe := ones*uint64(needle[0]), ones*uint64(needle[s.probe])
	probed := data[s.probe:]
	last := len(data) - s.tailAt - lane + 1 - step

	for pos := 0; ; pos = min(pos+step, last) {
		a, b := (*[step]byte)(data[pos:pos+step]), (*[step]byte)(probed[pos:pos+step])
		// A byte of x or y is zero at a candidate. The test for a zero byte can
		// also flag bytes above one, which then fail as any false candidate does.
		x := (binary.LittleEndian.Uint64(a[:]) ^ first) | (binary.LittleEndian.Uint64(b[:]) ^ probe)
		y := (binary.LittleEndian.Uint64(a[8:]) ^ first) | (binary.LittleEndian.Uint64(b[8:]) ^ probe)
		x, y = (x-ones)&^x&highs, (y-ones)&^y&highs
		if x|y != 0 {
			for half, found := range [2]uint64{x, y} {
				for ; found != 0; found &= found - 1 {
					at := pos + 8*half + bits.TrailingZeros64(found)/8
					if budget--; budget == 0 || bytes.HasPrefix(data[at:], needle) {
						return at
					}
				}
			}
		}
		if pos == last {
			return -1
		}
	}
}

// Package scan finds a multipart delimiter in a window of bytes.
//
// A kernel tests 64 positions at a time for two of the needle's bytes: the
// first, and one more called the probe. Only where both match does it compare
// the whole needle. If that keeps failing, the data resembles the needle at the
// probe, so the search moves the probe to a byte where the two differed. Data
// that defeats every probe costs one comparison of the needle for each
// candidate, so the time is linear in the data whatever it holds.
package scan

import "bytes"

const (
	block = 64 // positions that a kernel tests in one step
	lane  = 32 // bytes that it compares in one step to check a candidate

	// The number of false candidates that a probe is allowed. It doubles with
	// each move, so that moving costs little where it does not help.
	firstBudget = 4
	maxBudget   = 512
)

// kernel names an implementation of find.
type kernel string

const portable kernel = "portable"

// fastest is the kernel that Index uses on this CPU.
var fastest = kernels()[0]

// search is a needle, prepared for a kernel.
type search struct {
	head   [lane]byte // the needle's first bytes
	tail   [lane]byte // its last bytes, which may overlap head
	care   [lane]byte // 0xff where head and tail hold a byte of the needle
	needle []byte
	tailAt int // offset of tail in the needle
	probe  int // offset of the probe in the needle
	budget int
}

var allSet = bytes.Repeat([]byte{0xff}, lane)

func prepared(needle []byte) (s search) {
	n := len(needle)
	s.needle, s.tailAt, s.probe, s.budget = needle, max(n-lane, 0), n-1, firstBudget
	copy(s.head[:], needle)
	copy(s.tail[:], needle[s.tailAt:])
	copy(s.care[:], allSet[:min(n, lane)])
	return s
}

// Index returns the offset of the first needle in data, or -1, as bytes.Index
// does. It is made for needles of 1 to 256 bytes.
func Index(data, needle []byte) int { return fastest.index(data, needle) }

func (k kernel) index(data, needle []byte) int {
	n := len(needle)
	span := max(n, lane) // bytes that a kernel reads at a candidate
	least := span + block - 1
	if n < 2 || len(data) < least {
		return bytes.Index(data, needle)
	}

	s := prepared(needle)
	pos, from := 0, 0
	for len(data)-pos >= least {
		i := k.find(&s, data[pos:])
		if i < 0 {
			pos = len(data) - span + 1
			break
		}
		pos += i
		candidate := data[pos : pos+n]
		if bytes.Equal(candidate, needle) {
			return pos
		}
		// A needle starts with a run of dashes. A probe in that run would make a
		// candidate of nearly every dash in a near miss.
		if run := len(needle) - len(bytes.TrimLeft(needle, "-")); run == n {
			s.probe = mismatch(candidate, needle, from)
		} else if !bytes.Equal(candidate[run:], needle[run:]) {
			s.probe = run + mismatch(candidate[run:], needle[run:], from%(n-run))
		}
		s.budget = min(2*s.budget, maxBudget)
		from = (from + n*5/8 + 1) % n // look elsewhere next time, lest two bad probes alternate
		pos++
	}
	if i := bytes.Index(data[pos:], needle); i >= 0 {
		return pos + i
	}
	return -1
}

// mismatch returns an offset at which a and b differ, looking from the given
// offset on and wrapping round. There must be one.
func mismatch(a, b []byte, from int) int {
	for a[from] == b[from] {
		if from++; from == len(a) {
			from = 0
		}
	}
	return from
}

package objectstore

import "github.com/sluice-gateway/sluice/upload/storage"

const (
	mib = 1 << 20

	defaultPartSize = 8 * mib
	minPartSize     = 5 * mib
	maxPartSize     = 5 << 30
	maxParts        = 10_000
)

// planParts returns the size of all parts but the last: base, or the least whole
// number of MiB that fits the largest file the hint allows in maxParts.
func planParts(base int64, hint storage.Hint) int64 {
	bound := hint.Limit
	if hint.Size > 0 {
		// Size is an estimate, and compression can make a file grow.
		size := min(hint.Size, maxPartSize*maxParts)
		if size += size / 8; bound <= 0 || size < bound {
			bound = size
		}
	}
	if bound <= base*maxParts {
		return base
	}
	return min(ceilDiv(bound, maxParts*mib)*mib, maxPartSize)
}

// fitParts returns a part size of which a whole number make up one append of that
// length, or base if there is none. Clients send appends of one length, so no part
// then has to be read back and joined.
//
// Each part costs two requests, so an append of up to four times base is one part,
// unless it is over an eighth of all memory. Other parts are
// between half and twice base.
func fitParts(base, length, memory int64) int64 {
	if length > base && length <= min(4*base, memory/8, maxPartSize) {
		return length
	}
	if length <= 0 || length%base == 0 {
		return base
	}
	least := max(base/2, minPartSize)
	for n, tries := ceilDiv(length, min(2*base, maxPartSize)), 0; length/n >= least && tries < 64; n, tries = n+1, tries+1 {
		if length%n == 0 {
			return length / n
		}
	}
	return base
}

// ceilDiv needs a positive a.
func ceilDiv(a, b int64) int64 { return (a-1)/b + 1 }

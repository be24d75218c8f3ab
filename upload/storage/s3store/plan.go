package s3store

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

// ceilDiv needs a positive a.
func ceilDiv(a, b int64) int64 { return (a-1)/b + 1 }

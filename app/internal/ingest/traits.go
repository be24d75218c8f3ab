package ingest

import (
	"cmp"

	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/handlers/compress"
	"github.com/sluice-gateway/sluice/upload"
)

// Traits is what a chain does, as told by its handlers and never by their names.
type Traits struct {
	// Passive says that the store receives the bytes as they were sent.
	Passive bool
	// CountsOnly says that no handler looks at the bytes either, but for a CRC32C.
	CountsOnly bool
	// Digests says that the chain checks declared checksums, and Faithful that a
	// file's checksums are those of what a download gives.
	Digests, Faithful bool
	Reports, Discards bool
	// FileQuota and RequestQuota are the least that count the bytes as sent, or 0.
	FileQuota, RequestQuota int64
	// ChunkSize is the negotiated size, and ChunkSizeBy the step whose vote set it.
	ChunkSize   int
	ChunkSizeBy string
}

// TraitsOf returns what the handlers show of a chain's Traits.
func TraitsOf(chain []upload.Handler) Traits {
	t := Traits{Passive: true, CountsOnly: true, Faithful: true, Discards: true}
	least := func(a, b int64) int64 { return min(cmp.Or(a, b), cmp.Or(b, a)) }
	for _, handler := range chain {
		if p, ok := handler.(upload.Passive); !ok || !p.Passive() {
			_, undone := Unwrap(handler).(*compress.Handler) // by the download
			t.Passive, t.Faithful = false, t.Faithful && undone
		}
		switch h := Unwrap(handler).(type) {
		case *handlers.Store:
			t.Discards = false
		case *handlers.Quota:
			if t.Passive {
				t.FileQuota, t.RequestQuota = least(t.FileQuota, h.File), least(t.RequestQuota, h.Request)
			}
		case *handlers.Progress:
			t.Reports = true
		case *handlers.Digest:
			t.Digests, t.Faithful, t.CountsOnly = true, t.Passive, t.CountsOnly && !h.SHA256 && !h.MD5
		case handlers.MaxSize, handlers.Discard:
		default:
			t.CountsOnly = false
		}
	}
	return t
}

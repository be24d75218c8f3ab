package coord

import (
	"context"
	"iter"
	"time"
)

// SetTTL shortens a Lease, before its first use.
func (l *Lease) SetTTL(ttl time.Duration) { l.ttl = ttl }

// ListingOf lists the given usage.
func ListingOf(usage ...Usage) Listing {
	return func(context.Context) iter.Seq2[Usage, error] {
		return func(yield func(Usage, error) bool) {
			for _, u := range usage {
				if !yield(u, nil) {
					return
				}
			}
		}
	}
}

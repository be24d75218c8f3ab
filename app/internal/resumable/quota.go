package resumable

import (
	"context"
	"errors"
	"iter"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// hold sets the upload's share of its owner's quota, and returns the room left.
// The hold outlasts the upload, which a sweep or its ending releases first.
func (x *exchange) hold(size int64) (room int64, err error) {
	if x.Quotas == nil {
		return maxSize(x.Limits), nil
	}
	return x.Quotas.Hold(x.ctx, x.state.Owner, x.id, size, x.Quota, 2*x.ExpireAfter+sweepEvery)
}

// share is what an unfinished upload costs: its length or, failing that, its bytes.
func (x *exchange) share() int64 { return max(x.state.Length, x.partial.Size()) }

// settle ends the hold, and charges the owner for the file, if there is one.
func (x *exchange) settle(published bool) {
	if x.Quotas == nil {
		return
	}
	files := map[string]int64{}
	if published {
		files[x.id] = x.state.Length
	}
	x.report(x.Quotas.Settle(x.ctx, x.state.Owner, x.id, files))
}

// refund gives the owner the room of a deleted file.
func (x *exchange) refund() {
	if x.Quotas != nil {
		x.report(x.Quotas.Remove(x.ctx, x.state.Owner, x.id))
	}
}

// Holds yields the share of each unfinished upload, for a ledger that was lost.
func (s *Server) Holds(ctx context.Context) iter.Seq2[coord.Usage, error] {
	return func(yield func(coord.Usage, error) bool) {
		for x, err := range s.uploads(ctx) {
			switch {
			case err != nil && (x == nil || errors.Is(err, storage.ErrUnavailable)):
				yield(coord.Usage{}, err)
				return
			case err != nil: // one damaged upload must not block every quota; the sweep reports it
			case x.state.Route == s.Route && !x.state.ended():
				usage := coord.Usage{Owner: x.state.Owner, ID: x.id, Size: x.share(), HeldUntil: x.state.Expires.Add(sweepEvery)}
				if !yield(usage, nil) {
					return
				}
			}
		}
	}
}

package resumable

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// sweepEvery is the longest time between two sweeps.
const sweepEvery = 10 * time.Minute

// terminate answers DELETE. It removes the upload and its file.
func (x *exchange) terminate() error {
	if err := x.acquire(); err != nil {
		return err
	}
	info, err := x.stored()
	if err == nil && info != nil && x.MayDelete != nil {
		err = x.MayDelete()
	}
	if err == nil && info != nil {
		err = x.deleteFile(info.Key)
	}
	if err == nil {
		x.refund() // also for a file that an earlier, failed request has deleted
		err = x.remove(false)
	}
	if err == nil {
		x.c.SetStatusCode(fasthttp.StatusNoContent)
	}
	return err
}

// remove deletes the upload's bytes and state, and ends its hold on the quota.
func (x *exchange) remove(published bool) error {
	x.closePartial()
	err := x.Storage.DeletePartial(x.ctx, x.id)
	if errors.Is(err, storage.ErrNotFound) {
		err = nil
	}
	if err == nil || errors.Is(x.load(), errNotFound) { // as after a failed sync
		x.settle(published)
	}
	return err
}

// KeepSwept sweeps now and from time to time, until ctx ends.
func (s *Server) KeepSwept(ctx context.Context) {
	for {
		if err := s.Sweep(ctx); ctx.Err() == nil {
			s.report(err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(min(max(s.ExpireAfter/4, 100*time.Millisecond), sweepEvery)):
		}
	}
}

// Sweep removes the uploads that have expired. Published files stay. Another
// route's uploads are left to it, and taken only when it evidently is no more.
func (s *Server) Sweep(ctx context.Context) (first error) {
	for x, err := range s.uploads(ctx) {
		if err == nil && x.state.expired() && (x.state.Route == s.Route || time.Since(x.state.Expires) > 2*sweepEvery) {
			err = x.expire()
		}
		if first == nil && !errors.Is(err, errNotFound) {
			first = err
		}
	}
	return first
}

func (x *exchange) expire() error {
	if err := x.lock(); err != nil {
		return err
	}
	if err := x.load(); err != nil || !x.state.expired() {
		return err
	}
	if x.state.ended() || x.state.Route != x.Route {
		return x.remove(false)
	}
	// A file whose delivery was never answered stays: the application may have it.
	info, err := x.stored()
	if err != nil {
		return err
	}
	return x.remove(info != nil)
}

// uploads yields each upload in the storage, loaded and not locked, or the error
// in loading it. An error of the listing comes without an upload.
func (s *Server) uploads(ctx context.Context) iter.Seq2[*exchange, error] {
	return func(yield func(*exchange, error) bool) {
		visit := func(id string) bool {
			x := &exchange{Server: s, Policy: &Policy{}, ctx: ctx, id: id}
			defer x.close()
			err := x.load()
			return errors.Is(err, errNotFound) || yield(x, err)
		}
		for id, err := range s.Storage.ListPartials(ctx) {
			if err == nil {
				err = ctx.Err()
			}
			if err != nil {
				yield(nil, err)
				return
			}
			if !visit(id) {
				return
			}
		}
	}
}

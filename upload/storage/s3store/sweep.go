package s3store

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// Sweep removes what dead processes left: multipart uploads, staged bytes, half
// commits and appends that were never checkpointed. Call it at start and from
// time to time, on any or all nodes.
//
// It spares whatever is younger than olderThan, and whatever a process has
// claimed within that time. A process renews its claims every 30 seconds, so
// pass ten minutes or more unless no other one is running. An upload whose
// process is cut off for longer fails; no acknowledged byte is ever removed.
func (s *Store) Sweep(ctx context.Context, olderThan time.Duration) error {
	w := sweep{Store: s, olderThan: olderThan, held: map[string]bool{}}
	for _, id := range s.lease.holdings() {
		w.held[id] = true
	}
	if err := w.visit(ctx, leasesDir, w.readLease); err != nil {
		return err
	}
	return errors.Join(
		w.visit(ctx, commitsDir, w.settleCommit),
		w.abortMultiparts(ctx, filesDir),
		w.abortMultiparts(ctx, stagingDir),
		w.visit(ctx, stagingDir, w.removeStaged),
		w.removePieces(ctx),
	)
}

type sweep struct {
	*Store
	olderThan time.Duration
	held      map[string]bool
}

func (w sweep) abandoned(id string, age time.Duration) bool {
	return age >= w.olderThan && !w.held[id] && !w.lease.holds(id)
}

// visit goes on after an object that it cannot deal with, but not without the server.
func (w sweep) visit(ctx context.Context, dir string, do func(context.Context, object) error) (failed error) {
	for page, err := range w.bucket.list(ctx, dir) {
		if err != nil {
			return err
		}
		for _, o := range page {
			err := ignoreNotFound(do(ctx, o))
			if errors.Is(err, storage.ErrUnavailable) || ctx.Err() != nil {
				return errors.Join(err, ctx.Err())
			}
			if failed == nil {
				failed = err
			}
		}
	}
	return failed
}

func (w sweep) readLease(ctx context.Context, o object) error {
	if o.age >= w.olderThan {
		return w.bucket.remove(ctx, leasesDir+o.name, o.etag)
	}
	h, _, err := load[holdings](ctx, w.bucket, leasesDir+o.name)
	for _, id := range h.Held {
		w.held[id] = true
	}
	return err
}

func (w sweep) settleCommit(ctx context.Context, o object) error {
	if !w.abandoned(o.name, o.age) {
		return nil
	}
	name := commitsDir + o.name
	j, etag, err := load[journal](ctx, w.bucket, name)
	if err != nil {
		return err
	}
	switch j.State {
	case pending:
		// The swap fences a committer that is only slow. The journal stays for a
		// later Sweep, to hide what that committer still writes.
		j.State = aborted
		if _, err := w.bucket.swap(ctx, name, encode(j), etag); errors.Is(err, storage.ErrConflict) {
			return nil
		} else if err != nil {
			return err
		}
		return w.unpublish(ctx, j.Files, true)
	case aborted:
		if err := w.unpublish(ctx, j.Files, true); err != nil {
			return err
		}
	}
	return w.bucket.remove(ctx, name, etag)
}

func (w sweep) abortMultiparts(ctx context.Context, dir string) error {
	for m, err := range w.bucket.multiparts(ctx, dir) {
		if err == nil && w.abandoned(m.id, m.age) {
			err = m.abort(ctx)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w sweep) removeStaged(ctx context.Context, o object) error {
	if token := tokenOf(o.name); !storage.IsID(token) || !w.abandoned(token, o.age) {
		return nil
	}
	return w.bucket.remove(ctx, stagingDir+o.name, "")
}

func (w sweep) removePieces(ctx context.Context) error {
	var id string
	var names []string
	// A listing is sorted, so the pieces of one Partial come together.
	flush := func() error {
		defer func() { names = nil }()
		return w.removeUnreferenced(ctx, id, names)
	}
	err := w.visit(ctx, piecesDir, func(_ context.Context, o object) (err error) {
		owner, name, _ := strings.Cut(o.name, "/")
		if owner != id {
			err = flush()
			id = owner
		}
		if storage.IsID(id) && storage.IsID(tokenOf(name)) && w.abandoned(tokenOf(name), o.age) {
			names = append(names, name)
		}
		return err
	})
	return errors.Join(err, flush())
}

func (w sweep) removeUnreferenced(ctx context.Context, id string, names []string) error {
	if len(names) == 0 {
		return nil
	}
	m, etag, err := w.loadManifest(ctx, id)
	if ignoreNotFound(err) != nil {
		return err
	}
	referenced := m.names()
	names = slices.DeleteFunc(names, func(name string) bool { return referenced[name] })
	if err == nil && len(names) > 0 {
		// Their writer may be only slow, and must not checkpoint them afterwards.
		for _, name := range names {
			if token := tokenOf(name); !slices.Contains(m.Swept, token) {
				m.Swept = append(m.Swept, token)
			}
		}
		if _, err := w.bucket.swap(ctx, partialsDir+id, encode(m), etag); errors.Is(err, storage.ErrConflict) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return w.bucket.removeAll(ctx, piecesOf(id), names)
}

package objectstore

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

func piecesOf(id string) string { return piecesDir + id + "/" }

func checkID(id string) error {
	if !storage.IsID(id) {
		return fmt.Errorf("%w: %q is not the id of a partial", storage.ErrNotFound, id)
	}
	return nil
}

// CreatePartial starts an empty Partial. An id in use is ErrConflict.
func (s *Store) CreatePartial(ctx context.Context, id string, state []byte) (storage.Partial, error) {
	if err := checkID(id); err != nil {
		return nil, err
	}
	m, at := manifest{Revision: storage.NewID(), State: slices.Clone(state), PartSize: s.partSize}, position{}
	if s.bucket.slowRewrites.Load() {
		at = position{series: storage.NewID(), number: -1}
	}
	at, err := s.saveManifest(ctx, id, m, at)
	if err != nil {
		return nil, err
	}
	return s.newPartial(ctx, id, m, at), nil
}

func (s *Store) newPartial(ctx context.Context, id string, m manifest, at position) *partial {
	return &partial{store: s, caller: ctx, id: id, saved: m, at: at, partSize: m.PartSize}
}

// OpenPartial returns a Partial as of its last Checkpoint, on any node.
func (s *Store) OpenPartial(ctx context.Context, id string) (storage.Partial, error) {
	m, at, err := s.loadManifest(ctx, id)
	if err != nil {
		return nil, err
	}
	return s.newPartial(ctx, id, m, at), nil
}

// ContinuePartial is OpenPartial as storage.Continuer describes. It makes no
// request if this process has just seen a Checkpoint at that offset.
func (s *Store) ContinuePartial(ctx context.Context, id string, offset, length int64) (storage.Partial, error) {
	seen, ok := s.recent.get(id)
	if !ok || seen.manifest.Size != offset || time.Since(seen.when) > recallFor {
		var err error
		if seen.manifest, seen.at, err = s.loadManifest(ctx, id); err != nil {
			return nil, err
		}
	}
	p := s.newPartial(ctx, id, seen.manifest, seen.at)
	if p.saved.Size == 0 {
		p.partSize = fitParts(p.partSize, length, s.budget.total)
	}
	return p, nil
}

// DeletePartial removes a Partial with its bytes.
func (s *Store) DeletePartial(ctx context.Context, id string) error {
	if err := s.deleteManifest(ctx, id); err != nil {
		return err
	}
	if !s.loans.putOff(id) {
		s.removeAllPieces(ctx, id)
	}
	return nil
}

// removeAllPieces leaves to Sweep what it cannot remove.
func (s *Store) removeAllPieces(ctx context.Context, id string) {
	ctx, cancel := detached(ctx)
	defer cancel()
	for page, err := range s.bucket.list(ctx, piecesOf(id)) {
		if err != nil {
			return
		}
		names := make([]string, len(page))
		for i, o := range page {
			names[i] = o.Name
		}
		_ = s.bucket.removeAll(ctx, piecesOf(id), names)
	}
}

// ListPartials yields the id of every Partial.
func (s *Store) ListPartials(ctx context.Context) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for page, err := range s.bucket.list(ctx, partialsDir) {
			if err != nil {
				yield("", err)
				return
			}
			for _, o := range page {
				if storage.IsID(o.Name) && !yield(o.Name, nil) {
					return
				}
			}
		}
	}
}

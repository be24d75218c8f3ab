package s3store

import (
	"context"
	"fmt"
	"iter"
	"slices"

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
	m := manifest{Revision: storage.NewID(), State: slices.Clone(state), PartSize: s.partSize}
	etag, err := s.bucket.swap(ctx, partialsDir+id, encode(m), "")
	if err != nil {
		return nil, err
	}
	return &partial{store: s, caller: ctx, id: id, saved: m, etag: etag}, nil
}

// OpenPartial returns a Partial as of its last Checkpoint, on any node.
func (s *Store) OpenPartial(ctx context.Context, id string) (storage.Partial, error) {
	m, etag, err := s.loadManifest(ctx, id)
	if err != nil {
		return nil, err
	}
	return &partial{store: s, caller: ctx, id: id, saved: m, etag: etag}, nil
}

func (s *Store) loadManifest(ctx context.Context, id string) (manifest, string, error) {
	if err := checkID(id); err != nil {
		return manifest{}, "", err
	}
	data, etag, err := s.bucket.read(ctx, partialsDir+id)
	if err != nil {
		return manifest{}, "", err
	}
	m, err := parseManifest(data)
	if err != nil {
		return manifest{}, "", fmt.Errorf("%w, in %s", err, partialsDir+id)
	}
	return m, etag, nil
}

// DeletePartial removes a Partial with its bytes.
func (s *Store) DeletePartial(ctx context.Context, id string) error {
	if err := checkID(id); err != nil {
		return err
	}
	if _, err := s.bucket.head(ctx, partialsDir+id); err != nil {
		return err
	}
	if err := s.bucket.remove(ctx, partialsDir+id, ""); err != nil {
		return err
	}
	s.removeAllPieces(ctx, id)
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
		_ = each(ctx, fanOut, len(page), func(i int) error { return s.bucket.remove(ctx, piecesOf(id)+page[i].name, "") })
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
				if storage.IsID(o.name) && !yield(o.name, nil) {
					return
				}
			}
		}
	}
}

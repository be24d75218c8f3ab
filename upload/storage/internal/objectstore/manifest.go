package objectstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	// recallFor is how long ContinuePartial trusts a manifest that it remembers.
	recallFor = time.Minute
	// maxRecalledParts bounds the memory of one. An upload that is so large hardly
	// notices a request.
	maxRecalledParts = 128
)

// position is what a holder must know to write the manifest that follows its own.
// Holders at one position write to the same name under the same condition, so that
// only one of them succeeds.
type position struct {
	// series and number are those of a turn, and zero for a plain manifest.
	series   string
	number   int64
	versions [ringSize]string // of the names, and empty for one that is free
}

// recollection is the last manifest that this process read or wrote.
type recollection struct {
	manifest manifest
	at       position
	when     time.Time
}

func manifestName(id string, slot int) string {
	if slot == 0 {
		return partialsDir + id
	}
	return fmt.Sprintf("%s%s.%d", partialsDir, id, slot)
}

func (s *Store) remember(id string, m manifest, at position, err error) {
	if err != nil || m.Released || len(m.Parts) > maxRecalledParts {
		s.recent.forget(id)
	} else {
		s.recent.put(id, recollection{m, at, time.Now()})
	}
}

func (s *Store) loadManifest(ctx context.Context, id string) (m manifest, at position, err error) {
	if err := checkID(id); err != nil {
		return m, at, err
	}
	defer func() { s.remember(id, m, at, err) }()
	var turns [ringSize]turn
	read := func(slot int) error {
		data, version, err := s.bucket.read(ctx, manifestName(id, slot))
		if err != nil {
			return err
		}
		if turns[slot], err = parseTurn(data); err != nil {
			return fmt.Errorf("%w, in %s", err, manifestName(id, slot))
		}
		at.versions[slot] = version
		return nil
	}
	if err = read(0); err == nil && turns[0].Series != "" {
		err = Each(ctx, ringSize, ringSize-1, func(i int) error { return ignoreNotFound(read(i + 1)) })
	}
	if err != nil {
		return manifest{}, position{}, err
	}
	last := turns[0]
	for _, t := range turns[1:] {
		if t.Series == last.Series && t.Number > last.Number {
			last = t
		}
	}
	at.series, at.number = last.Series, last.Number
	return last.Manifest, at, nil
}

// saveManifest returns ErrConflict if the manifest has moved on from at, or is gone.
func (s *Store) saveManifest(ctx context.Context, id string, m manifest, at position) (_ position, err error) {
	defer func() { s.remember(id, m, at, err) }()
	slot, data := 0, encode(m)
	if at.series != "" {
		at.number++
		slot, data = int(at.number%ringSize), encode(turn{at.series, at.number, m})
	}
	free := at.versions[slot] == ""
	if at.versions[slot], err = s.bucket.swap(ctx, manifestName(id, slot), data, at.versions[slot]); err != nil {
		return at, err
	}
	if slot > 0 && free {
		// The name is also free once the Partial has been deleted.
		var first []byte
		if first, _, err = s.bucket.read(ctx, manifestName(id, 0)); ignoreNotFound(err) != nil {
			return at, err
		}
		if t, _ := parseTurn(first); t.Series != at.series {
			_ = s.bucket.remove(ctx, manifestName(id, slot), at.versions[slot]) // or Sweep will
			return at, fmt.Errorf("%w: partial %s was deleted", storage.ErrConflict, id)
		}
	}
	return at, nil
}

// deleteManifest also removes one that is damaged.
func (s *Store) deleteManifest(ctx context.Context, id string) error {
	if err := checkID(id); err != nil {
		return err
	}
	defer s.recent.forget(id)
	data, _, err := s.bucket.read(ctx, manifestName(id, 0))
	if err != nil {
		return err
	}
	// The first name goes first, or an earlier turn would count again.
	if err := s.bucket.remove(ctx, manifestName(id, 0), ""); err != nil {
		return err
	}
	if t, err := parseTurn(data); t.Series == "" && !errors.Is(err, storage.ErrDamaged) {
		return nil
	}
	return Each(ctx, ringSize, ringSize-1, func(i int) error { return s.bucket.remove(ctx, manifestName(id, i+1), "") })
}

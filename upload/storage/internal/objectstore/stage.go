package objectstore

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// maxRereadSize is the size up to which a Partial is read back to be published: a
// single PUT then takes fewer requests than a copy within the server.
const maxRereadSize = mib

func (p *partial) content(pieces []piece) *content {
	return p.store.bucket.stored(piecesOf(p.id), pieces)
}

func (p *partial) Open(ctx context.Context) (io.ReadCloser, error) {
	if p.saved.Released {
		return nil, p.errReleased()
	}
	return &partialReader{partial: p, body: p.content(p.saved.pieces()).open(ctx), revision: p.saved.Revision}, nil
}

// partialReader reads the bytes of one checkpoint, also when later ones have
// joined its pieces into others.
type partialReader struct {
	partial  *partial
	body     *body
	revision string
}

func (r *partialReader) Read(b []byte) (int, error) {
	for {
		old := r.body
		n, err := old.Read(b[:min(int64(len(b)), old.size-old.pos)])
		if !errors.Is(err, storage.ErrNotFound) {
			return n, err
		}
		m, _, loadErr := r.partial.store.loadManifest(old.ctx, r.partial.id)
		if loadErr != nil {
			return 0, loadErr
		}
		if m.Revision == r.revision || m.Released || m.Size < old.size {
			return 0, err
		}
		r.body, r.revision = r.partial.content(m.pieces()).open(old.ctx), m.Revision
		r.body.pos, r.body.size = old.pos, old.size
	}
}

func (r *partialReader) Close() error { return r.body.finish(nil) }

// Stage makes no request. Commit knows the file's key and record, and so can
// publish the pieces in one step.
func (p *partial) Stage(ctx context.Context, hint storage.Hint) (storage.Writer, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if p.saved.Released {
		return nil, p.errReleased()
	}
	w := p.store.newWriter(ctx, hint, p.saved.PartSize)
	w.length, w.loan, w.closed = p.saved.Size, p.store.borrow(p.id, p.saved), true
	return w, nil
}

// loan is a Partial's pieces in the hands of a staged file.
type loan struct {
	id       string
	manifest manifest
}

// loans keeps pieces from being removed by this process while a staged file needs
// them, so that a Partial may be released before that file is committed.
type loans struct {
	mu    sync.Mutex
	count map[string]int  // by the Partial's id
	freed map[string]bool // those whose pieces go with the last loan
}

func (s *Store) borrow(id string, m manifest) *loan {
	for _, p := range m.pieces() {
		s.lease.hold(tokenOf(p.Name))
	}
	s.loans.mu.Lock()
	defer s.loans.mu.Unlock()
	s.loans.count[id]++
	return &loan{id, m}
}

func (s *Store) giveBack(ctx context.Context, l *loan) {
	for _, p := range l.manifest.pieces() {
		s.lease.drop(tokenOf(p.Name))
	}
	s.loans.mu.Lock()
	s.loans.count[l.id]--
	last, freed := s.loans.count[l.id] == 0, s.loans.freed[l.id]
	if last {
		delete(s.loans.count, l.id)
		delete(s.loans.freed, l.id)
	}
	s.loans.mu.Unlock()
	if last && freed {
		s.removeAllPieces(ctx, l.id)
	}
}

// putOff reports whether a Partial's pieces are on loan, and then has them removed
// when they come back.
func (l *loans) putOff(id string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.count[id] > 0 {
		l.freed[id] = true
	}
	return l.freed[id]
}

// asOnePut returns the content of a file that is small or would be a single part
// that streams through this process, and otherwise nil.
func (l *loan) asOnePut(b *client) *content {
	m := l.manifest
	if m.Size > maxRereadSize && (len(m.Parts) > 0 || len(m.Tail) == 1) {
		return nil
	}
	return b.stored(piecesOf(l.id), m.pieces())
}

// groupPieces returns at most maxParts parts, all but the last of one size.
func groupPieces(m manifest) [][]piece {
	perPart := int(ceilDiv(m.Size, m.PartSize*maxParts))
	parts := slices.Collect(slices.Chunk(m.Parts, perPart))
	if last := len(parts) - 1; last >= 0 && len(parts[last]) < perPart {
		parts[last] = slices.Concat(parts[last], m.Tail)
	} else if len(m.Tail) > 0 {
		parts = append(parts, m.Tail)
	}
	return parts
}

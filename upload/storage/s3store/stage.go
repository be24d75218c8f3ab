package s3store

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// maxRereadSize is the size up to which Stage reads a Partial back: a single PUT
// then takes fewer requests than a copy within the server.
const maxRereadSize = mib

func (p *partial) content(pieces []piece) *content {
	return &content{bucket: p.store.bucket, dir: piecesOf(p.id), pieces: pieces, size: sizeOf(pieces)}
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

func (p *partial) Stage(ctx context.Context, hint storage.Hint) (storage.Writer, error) {
	if p.saved.Released {
		return nil, p.errReleased()
	}
	hint.Size = p.saved.Size
	w := p.store.newWriter(ctx, hint, p.saved.PartSize)
	fill := p.copyParts
	if p.saved.Size <= maxRereadSize {
		fill = p.reread
	}
	err := fill(ctx, w)
	if err == nil {
		err = w.Close()
	}
	if err != nil {
		_ = w.Abort()
		return nil, asConflict(err)
	}
	return w, nil
}

func (p *partial) reread(ctx context.Context, w *writer) error {
	r, err := p.Open(ctx)
	if err != nil {
		return err
	}
	defer r.Close()
	_, err = io.Copy(w, r)
	return err
}

// copyParts has the server copy each part that is one piece. Others stream
// through this process: the last, and all if there are more than maxParts pieces.
func (p *partial) copyParts(ctx context.Context, w *writer) error {
	if err := w.startMultipart(); err != nil {
		return err
	}
	w.length = p.saved.Size
	parts := groupPieces(p.saved)
	return each(ctx, partsInFlight, len(parts), func(n int) error {
		if len(parts[n]) == 1 {
			return w.multipart.copy(ctx, n, piecesOf(p.id)+parts[n][0].Name, 0, 0)
		}
		return w.multipart.upload(ctx, n, p.content(parts[n]))
	})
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

package objectstore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// maxTail is how many pieces the unfinished part may have before a checkpoint
// joins them.
const maxTail = 32

// partial is one holder's view of a Partial: a manifest, which changes only by
// compare-and-swap, and the pieces that it names, which never change. Holders
// write pieces under names of their own, so none can touch another's bytes.
type partial struct {
	store  *Store
	caller context.Context
	id     string
	saved  manifest
	at     position
	// partSize is that of the next append. It may differ from the saved one while
	// there are no bytes.
	partSize int64
	// broken is set once saved may be out of date, or the holder has closed.
	broken error

	// spool holds what was appended since saved, and is nil if nothing was.
	spool    *spool
	mu       sync.Mutex
	appended map[int]piece // full parts, by number
}

func (p *partial) Size() int64   { return p.saved.Size }
func (p *partial) State() []byte { return slices.Clone(p.saved.State) }

func (p *partial) Write(b []byte) (int, error) {
	if p.broken != nil {
		return 0, p.broken
	}
	if p.saved.Released {
		return 0, p.errReleased()
	}
	if p.spool == nil {
		p.startSpool()
	}
	n, err := p.spool.write(p.caller, b)
	return n, asConflict(err)
}

func (p *partial) errReleased() error {
	return fmt.Errorf("%w: the bytes of partial %s were released", storage.ErrNotFound, p.id)
}

// asConflict explains a missing piece: another holder has replaced or removed it.
func asConflict(err error) error {
	if errors.Is(err, storage.ErrNotFound) {
		return fmt.Errorf("%w: %v", storage.ErrConflict, err)
	}
	return err
}

func (p *partial) startSpool() {
	sp := p.store.newSpool(p.caller, piecesOf(p.id), p.partSize)
	sp.parts = len(p.saved.Parts)
	sp.current.pieces, sp.current.size = slices.Clone(p.saved.Tail), sizeOf(p.saved.Tail)
	sp.send = func(n int, part *content) error {
		whole, err := sp.putPiece(sp.ctx, part)
		if err != nil {
			return err
		}
		sp.discard(part)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.appended[n] = whole
		return nil
	}
	p.spool, p.appended = sp, map[int]piece{}
}

func (p *partial) Checkpoint(ctx context.Context, state []byte) error {
	if p.broken != nil {
		return p.broken
	}
	next := p.saved
	if sp := p.spool; sp != nil {
		sp.mu.Lock()
		if n := len(sp.current.pieces); n >= maxTail {
			sp.spill(n)
		} else {
			sp.spill(0)
		}
		next.Size, next.PartSize, next.Tail = sp.size(), sp.partSize, sp.current.pieces
		sp.mu.Unlock()
		if err := sp.wait(ctx); err != nil {
			p.broken = asConflict(err)
			return p.broken
		}
		next.Parts = slices.Clone(next.Parts)
		for n := len(next.Parts); n < sp.parts; n++ {
			next.Parts = append(next.Parts, p.appended[n])
		}
	}
	return p.save(ctx, next, state)
}

func (p *partial) Release(ctx context.Context, state []byte) error {
	if p.broken != nil {
		return p.broken
	}
	_ = p.stopSpool()
	next, freed := p.saved, namesOf(p.saved.pieces())
	next.Parts, next.Tail, next.Released = nil, nil, true
	if err := p.swap(ctx, next, state, ""); err != nil {
		return err
	}
	if !p.store.loans.putOff(p.id) {
		cleanup, cancel := detached(ctx)
		defer cancel()
		_ = p.store.bucket.removeAll(cleanup, piecesOf(p.id), freed) // or Sweep will
	}
	return nil
}

// save swaps the manifest, then removes the pieces that it has no use for.
func (p *partial) save(ctx context.Context, next manifest, state []byte) error {
	if p.spool == nil {
		return p.swap(ctx, next, state, "")
	}
	// From here on a manifest may name the new pieces, whatever the swap returns.
	unused := p.spool.disown()
	defer func() { _ = p.stopSpool() }()
	replaced := p.saved.Tail

	err := p.swap(ctx, next, state, p.spool.token)
	cleanup, cancel := detached(ctx)
	defer cancel()
	current := p.saved
	switch {
	case err == nil:
		unused = append(unused, namesOf(replaced)...)
	case errors.Is(err, storage.ErrConflict):
		// An attempt whose answer was lost may have been built upon.
		var loadErr error
		if current, _, loadErr = p.store.loadManifest(cleanup, p.id); ignoreNotFound(loadErr) != nil {
			return err
		}
	default:
		return err
	}
	referenced := current.names()
	unused = slices.DeleteFunc(unused, func(name string) bool { return referenced[name] })
	_ = p.store.bucket.removeAll(cleanup, piecesOf(p.id), unused) // or Sweep will
	return err
}

// swap makes next the manifest. Its new pieces, if any, carry token.
func (p *partial) swap(ctx context.Context, next manifest, state []byte, token string) error {
	next.Revision, next.State, next.Swept = storage.NewID(), slices.Clone(state), nil
	for swept := p.saved.Swept; !slices.Contains(swept, token); {
		at, err := p.store.saveManifest(ctx, p.id, next, p.at)
		if err == nil {
			p.saved, p.at = next, at
			return nil
		}
		if !errors.Is(err, storage.ErrConflict) {
			p.broken = err
			return err
		}
		// Sweep changes the manifest too, but not its revision.
		current, at, err := p.store.loadManifest(ctx, p.id)
		if ignoreNotFound(err) != nil {
			p.broken = err
			return err
		}
		if current.Revision != p.saved.Revision || at == p.at {
			break
		}
		swept, p.at = current.Swept, at
	}
	p.broken = fmt.Errorf("%w: partial %s", storage.ErrConflict, p.id)
	return p.broken
}

func (p *partial) stopSpool() error {
	if p.spool == nil {
		return nil
	}
	ctx, cancel := detached(p.caller)
	defer cancel()
	defer func() { p.spool = nil }()
	return p.spool.stop(ctx)
}

func (p *partial) Close() error {
	p.broken = fs.ErrClosed
	return p.stopSpool()
}

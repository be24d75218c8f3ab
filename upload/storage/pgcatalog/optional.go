package pgcatalog

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// withInterfaces adds the optional interfaces for which nothing can stand in. The
// others are methods of every catalog.
func (c *catalog) withInterfaces() Store {
	resumer, resumes := c.Storage.(storage.Resumer)
	space, reports := c.Storage.(storage.SpaceReporter)
	inner, removes := c.Storage.(storage.Remover)
	p, r := partials{resumer}, remover{c, inner}
	switch {
	case resumes && removes && reports:
		return struct {
			*catalog
			partials
			remover
			storage.SpaceReporter
		}{c, p, r, space}
	case resumes && removes:
		return struct {
			*catalog
			partials
			remover
		}{c, p, r}
	case resumes && reports:
		return struct {
			*catalog
			partials
			storage.SpaceReporter
		}{c, p, space}
	case removes && reports:
		return struct {
			*catalog
			remover
			storage.SpaceReporter
		}{c, r, space}
	case resumes:
		return struct {
			*catalog
			partials
		}{c, p}
	case removes:
		return struct {
			*catalog
			remover
		}{c, r}
	case reports:
		return struct {
			*catalog
			storage.SpaceReporter
		}{c, space}
	}
	return c
}

func (c *catalog) OpenRange(ctx context.Context, key string, offset, length int64) (storage.Reader, storage.Info, error) {
	if s, ok := c.Storage.(storage.RangeOpener); ok {
		return s.OpenRange(ctx, key, offset, length)
	}
	return c.Open(ctx, key)
}

func (c *catalog) Sweep(ctx context.Context, olderThan time.Duration) error {
	if s, ok := c.Storage.(storage.Sweeper); ok {
		return s.Sweep(ctx, olderThan)
	}
	return nil
}

func (c *catalog) Import(ctx context.Context, path string) (storage.Writer, error) {
	if s, ok := c.Storage.(storage.Importer); ok {
		return s.Import(ctx, path)
	}
	return nil, errors.ErrUnsupported
}

func (c *catalog) SignURL(ctx context.Context, key string, o storage.URLOptions) (string, error) {
	if s, ok := c.Storage.(storage.URLSigner); ok {
		return s.SignURL(ctx, key, o)
	}
	return "", errors.ErrUnsupported
}

type remover struct {
	of    *catalog
	inner storage.Remover
}

func (r remover) Remove(ctx context.Context, key, id string) error {
	return r.of.remove(ctx, key, func() error { return r.inner.Remove(ctx, key, id) })
}

// partials has the methods of a storage.Resumer that a storage.Storage lacks.
type partials struct{ inner storage.Resumer }

func (p partials) CreatePartial(ctx context.Context, id string, state []byte) (storage.Partial, error) {
	return p.inner.CreatePartial(ctx, id, state)
}

func (p partials) OpenPartial(ctx context.Context, id string) (storage.Partial, error) {
	return p.inner.OpenPartial(ctx, id)
}

func (p partials) ContinuePartial(ctx context.Context, id string, offset, length int64) (storage.Partial, error) {
	if s, ok := p.inner.(storage.Continuer); ok {
		return s.ContinuePartial(ctx, id, offset, length)
	}
	return p.inner.OpenPartial(ctx, id)
}

func (p partials) DeletePartial(ctx context.Context, id string) error {
	return p.inner.DeletePartial(ctx, id)
}

func (p partials) ListPartials(ctx context.Context) iter.Seq2[string, error] {
	return p.inner.ListPartials(ctx)
}

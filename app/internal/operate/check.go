package operate

import (
	"context"
	"errors"
	"fmt"

	"github.com/sluice-gateway/sluice/app/internal/integrity"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// Checked is what Check found in one store.
type Checked struct {
	Storage string
	integrity.Report
}

// Check holds every file against its checksums and its record. With opts.Mend it
// corrects the catalogs and the quotas. After an error it returns what it has found.
func (s *Site) Check(ctx context.Context, opts storage.CheckOptions) (all []Checked, _ error) {
	stores, err := s.stores(ctx)
	if err != nil {
		return nil, err
	}
	for _, store := range stores {
		report, err := s.check(ctx, store, opts)
		if all = append(all, Checked{store.location, report}); err != nil {
			return all, fmt.Errorf("the check of %s did not finish: %w", store.location, err)
		}
	}
	if !opts.Mend {
		return all, nil
	}
	q, err := s.openQuotas(ctx)
	if err != nil {
		return all, err
	}
	defer q.close()
	return all, q.recount(ctx)
}

func (s *Site) check(ctx context.Context, store *store, opts storage.CheckOptions) (r integrity.Report, err error) {
	bare := store
	if cfg := s.Config; store.isBucket() && cfg.Catalog != "" {
		cfg.Catalog = ""
		if bare, err = s.open(ctx, cfg, store.location); err != nil {
			return r, err
		}
		defer func() { err = errors.Join(err, bare.close()) }()
	}
	return integrity.Check(ctx, store.Resumer, bare.Resumer, integrity.Options{CheckOptions: opts, Pace: s.Pace})
}

// Package integrity finds out whether a store's files are as they were stored.
package integrity

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/sluice-gateway/sluice/app/internal/batch"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// Options adjust Check.
type Options struct {
	storage.CheckOptions
	batch.Pace
}

// Report is what Check found in one store.
type Report struct {
	// Files and Bytes count the users' files that were checked. Of Unproven files
	// only the size could be, since they have no checksum.
	Files, Bytes, Unproven int64
	Findings               []storage.Finding
}

type (
	// disk holds its catalog against its files by itself.
	disk interface {
		Check(context.Context, storage.CheckOptions) iter.Seq2[storage.Finding, error]
	}
	// bucket does the same for the records beside its objects.
	bucket interface {
		Strays(ctx context.Context, mend bool) ([]storage.Finding, error)
	}
)

// Check holds each file against its checksums, and the records against the files.
// bare is the store without its PostgreSQL catalog, if it has one, and else the
// store. Check never changes or removes a file, and the store can be used meanwhile.
func Check(ctx context.Context, store, bare storage.Storage, opts Options) (r Report, err error) {
	defer func() { r.Findings = tidy(r.Findings) }()
	opts.Begin("checking the records", batch.Unknown)
	switch s := bare.(type) {
	case disk:
		for f, err := range s.Check(ctx, storage.CheckOptions{Mend: opts.Mend, Quick: true}) {
			if err != nil {
				return r, err
			} else if f.Problem == storage.FileDamaged {
				continue // the listing finds it too
			}
			if r.Findings = append(r.Findings, f); f.Problem == storage.CatalogDamaged && !f.Mended {
				return r, nil
			}
		}
	case bucket:
		if r.Findings, err = s.Strays(ctx, opts.Mend); err != nil {
			return r, err
		}
	}

	opts.Begin("listing the files", batch.Unknown)
	all, err := Take(ctx, bare, opts)
	if err != nil {
		return r, err
	}
	if index, ok := store.(database); ok {
		found, err := checkDatabase(ctx, index, all, opts.Mend)
		if r.Findings = append(r.Findings, found...); err != nil {
			return r, err
		}
	}
	for _, f := range all.Damaged {
		r.Findings = append(r.Findings, f)
		r.count(f.Info, true)
	}
	return r, r.checkFiles(ctx, bare, slices.Collect(maps.Values(all.Files)), opts)
}

func (r *Report) count(info storage.Info, proven bool) {
	if IsUsers(info.Key) {
		r.Files++
		if r.Bytes += info.Size; !proven {
			r.Unproven++
		}
	}
}

func (r *Report) checkFiles(ctx context.Context, store storage.Storage, files []storage.Info, opts Options) error {
	opts.Begin("reading the files", batch.Bytes(files))
	var mu sync.Mutex
	return batch.Each(ctx, opts.Parallel, files, func(info storage.Info) (err error) {
		proven := true
		if !opts.Quick {
			proven, err = checkFile(ctx, store, info, opts)
		}
		mu.Lock()
		defer mu.Unlock()
		switch {
		case errors.Is(err, storage.ErrNotFound): // deleted meanwhile
			return nil
		case errors.Is(err, storage.ErrDamaged):
			r.Findings, proven = append(r.Findings, Damage(info, err)), true
		case err != nil:
			return err
		}
		r.count(info, proven)
		return nil
	})
}

func checkFile(ctx context.Context, store storage.Storage, listed storage.Info, meter batch.Meter) (proven bool, _ error) {
	if own, ok := store.(verifier); ok && listed.Encoding == "" { // so the bytes stay in the store's process
		defer meter.Add(listed.Size)
		return true, own.Verify(ctx, listed.Key)
	}
	file, info, err := store.Open(ctx, listed.Key)
	if err != nil {
		return false, err
	}
	defer file.Close()
	return Read(ctx, store, info, io.TeeReader(file, batch.Counter(meter)))
}

// tidy sorts findings by key, and drops those that a bucket and its catalog both made.
func tidy(all []storage.Finding) []storage.Finding {
	order := func(a, b storage.Finding) int {
		return cmp.Or(strings.Compare(a.Info.Key, b.Info.Key), cmp.Compare(a.Problem, b.Problem), strings.Compare(a.Info.ID, b.Info.ID))
	}
	slices.SortFunc(all, order)
	return slices.CompactFunc(all, func(a, b storage.Finding) bool { return order(a, b) == 0 })
}

// Package transfer copies all that one store holds into another: files with their
// ids and keys, waiting webhooks, and unfinished uploads.
package transfer

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/sluice-gateway/sluice/app/internal/batch"
	"github.com/sluice-gateway/sluice/app/internal/integrity"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// Options adjust a Copier.
type Options struct {
	// Source names the store that is copied, the same way in every run.
	Source string
	// Delete removes what was copied from Source before, and has since been deleted
	// there. Nothing else is ever removed.
	Delete bool
	batch.Pace
}

// Problems of a copy, beside those of a check.
const (
	// Taken is a file or an upload whose place in the destination holds another.
	Taken storage.Problem = "taken"
)

// Report says what a Copier has done. Its numbers leave out the gateway's own records.
type Report struct {
	// Copied files have Bytes in all. Of Unproven ones, the source had no checksum.
	Copied   int64 `json:"copied"`
	Bytes    int64 `json:"bytes"`
	Unproven int64 `json:"without_checksum"`
	// Uploads counts the resumable uploads that were copied.
	Uploads int64 `json:"uploads"`
	Deleted int64 `json:"deleted"`

	// The rest is as of the last pass. Files is the number in the source. Stale
	// files and uploads are those that Options.Delete would remove, and Foreign files
	// those that the destination has from elsewhere.
	Files   int64 `json:"files"`
	Stale   int64 `json:"stale"`
	Foreign int64 `json:"foreign"`
	// Findings are what could not be copied.
	Findings []storage.Finding `json:"-"`
}

// Copier brings one destination up to date, in any number of passes. It lists the
// destination only once, so a later pass takes little time.
type Copier struct {
	Options
	to       storage.Resumer
	receipts *receipts

	mu      sync.Mutex // guards the fields below
	report  Report
	files   integrity.Inventory // of the destination
	uploads map[string]version  // likewise; the zero version is one not read yet
}

// New lists the destination.
func New(ctx context.Context, to storage.Resumer, opts Options) (c *Copier, err error) {
	c = &Copier{Options: opts, to: to, uploads: map[string]version{}}
	c.Begin("listing the destination", batch.Unknown)
	if c.files, err = integrity.Take(ctx, to, c); err != nil {
		return nil, err
	}
	for id, err := range to.ListPartials(ctx) {
		if err != nil {
			return nil, err
		}
		c.uploads[id] = version{}
	}
	c.receipts, err = loadReceipts(ctx, to, opts.Source, c.files)
	return c, err
}

// Report returns what the passes have done.
func (c *Copier) Report() Report {
	r := c.report
	slices.SortFunc(r.Findings, func(a, b storage.Finding) int { return strings.Compare(a.Info.Key, b.Info.Key) })
	return r
}

// Pass copies what the destination lacks. The source can be used meanwhile: the copy
// then has all that was there from the start of the pass to its end. What cannot be
// copied goes into the Report. After an error, another pass goes on from there.
func (c *Copier) Pass(ctx context.Context, from storage.Resumer) error {
	r := &c.report
	r.Files, r.Stale, r.Foreign, r.Findings = 0, 0, 0, nil
	// Uploads come first: the file of one that is copied as finished is listed by then.
	if err := c.passUploads(ctx, appendedView{from, map[string]unplaced{}}); err != nil {
		return err
	}
	return c.passFiles(ctx, from)
}

// locked runs a change of the Copier's fields.
func (c *Copier) locked(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
}

// taken is the error of something whose place in the destination is not free.
type taken string

func (t taken) Error() string { return string(t) }

// excuse passes over what was deleted meanwhile, and notes what concerns one file only.
func (c *Copier) excuse(info storage.Info, err error) error {
	f := storage.Finding{Problem: Taken, Info: info}
	if why, ok := errors.AsType[taken](err); ok {
		f.Detail = string(why)
	} else if errors.Is(err, storage.ErrDamaged) {
		f = integrity.Damage(info, err)
	} else if errors.Is(err, storage.ErrNotFound) {
		return nil
	} else {
		return err
	}
	c.locked(func() { c.report.Findings = append(c.report.Findings, f) })
	return nil
}

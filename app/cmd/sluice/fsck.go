package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/sluice-gateway/sluice/app/internal/operate"
	"github.com/sluice-gateway/sluice/upload/storage"
)

type fsckCmd struct {
	Mend  bool `help:"Make the catalog and the quotas agree with the files. No file is changed or removed."`
	Quick bool `help:"Compare only the files' sizes, and do not read them."`
	parallelism
	operation
}

func (c *fsckCmd) Run(ctx context.Context) error {
	var checked []operate.Checked
	failure := c.run(ctx, c.Parallel, func(site *operate.Site) (err error) {
		checked, err = site.Check(ctx, storage.CheckOptions{Mend: c.Mend, Quick: c.Quick})
		return err
	})
	if checked == nil {
		return failure
	}
	report := fsckReport{Complete: failure == nil, Problems: []problem{}}
	for _, store := range checked {
		report.Files, report.Bytes, report.Unproven = report.Files+store.Files, report.Bytes+store.Bytes, report.Unproven+store.Unproven
		report.Problems = appendProblems(report.Problems, store.Storage, store.Findings)
	}
	if c.JSON {
		return errors.Join(printJSON(report), failure, report.verdict(c.Mend))
	}
	return errors.Join(report.print(c.Quick), failure, report.verdict(c.Mend))
}

type fsckReport struct {
	Complete bool      `json:"complete"`
	Files    int64     `json:"files"`
	Bytes    int64     `json:"bytes"`
	Unproven int64     `json:"without_checksum"`
	Problems []problem `json:"problems"`
}

func (r fsckReport) print(quick bool) error {
	if err := printProblems(r.Problems); err != nil || !r.Complete {
		return err
	}
	what, found := "Checked", "no problems"
	if quick {
		what = "Checked the sizes of"
	}
	if len(r.Problems) > 0 {
		found = count(len(r.Problems), "problem")
	}
	fmt.Printf("%s %s, %s, and found %s.\n", what, count(r.Files, "file"), size(r.Bytes), found)
	printUnproven(r.Unproven)
	return nil
}

func printUnproven(n int64) {
	if n > 0 {
		fmt.Printf("Only the size was checked of %s, stored without a checksum; the step digest adds one.\n", count(n, "file"))
	}
}

// verdict returns an error that says what to do, if any problem is left.
func (r fsckReport) verdict(mended bool) error {
	var damaged, other int
	for _, p := range r.Problems {
		if p.Problem == storage.FileDamaged {
			damaged++
		} else if !p.Mended {
			other++
		}
	}
	var errs []error
	if damaged > 0 {
		errs = append(errs, fmt.Errorf(`%s: put the bytes back from a backup, or use "sluice files rm ID"`, count(damaged, "damaged file")))
	}
	if other > 0 && mended {
		errs = append(errs, fmt.Errorf("%s without a record: remove each from the bucket, or upload it through Sluice", count(other, "object")))
	} else if other > 0 {
		errs = append(errs, fmt.Errorf(`%s with the records: put back the missing files that you can, and then run "sluice fsck --mend"`, count(other, "problem")))
	}
	return errors.Join(errs...)
}

package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/sluice-gateway/sluice/app/internal/operate"
)

// copying is what copy and backup share.
type copying struct {
	Delete bool `help:"Remove what an earlier run copied and the source has since deleted. Nothing else is removed."`
	parallelism
	operation
}

type copyCmd struct {
	From   string `arg:"" help:"The store to read: a directory, or an s3://, gs:// or azure:// URL."`
	To     string `arg:"" help:"The store to write, which is made if need be."`
	Follow bool   `help:"Keep up with the gateway that uses the directory until it stops, then copy the rest and exit."`
	copying
}

func (c *copyCmd) Run(ctx context.Context) error {
	opts := operate.CopyOptions{Delete: c.Delete}
	if c.Follow {
		opts.CaughtUp = func() {
			c.bar.clear()
			c.bar.off = true // the further passes are brief
			fmt.Fprintln(os.Stderr, "The copy has caught up, and keeps up. Stop the gateway when you are ready to switch.")
		}
	}
	var done operate.Copied
	err := c.run(ctx, c.Parallel, func(site *operate.Site) (err error) {
		done, err = site.Copy(ctx, c.From, c.To, opts)
		return err
	})
	if err != nil {
		return err
	}
	if err = c.report(done); done.Live && !c.JSON {
		fmt.Println("To move, run this once more when no gateway uses the source.")
	}
	return err
}

type backupCmd struct {
	To string `arg:"" help:"Where the backup goes: a directory, or an s3://, gs:// or azure:// URL. An earlier one there is brought up to date."`
	copying
}

func (c *backupCmd) Run(ctx context.Context) error {
	var done []operate.Copied
	err := c.run(ctx, c.Parallel, func(site *operate.Site) (err error) {
		done, err = site.Backup(ctx, c.To, operate.CopyOptions{Delete: c.Delete})
		return err
	})
	if err != nil {
		return err
	}
	return c.report(done...)
}

// report prints what was done, and returns an error if anything was left out.
func (c *copying) report(copies ...operate.Copied) (err error) {
	problems := []problem{}
	for _, done := range copies {
		problems = appendProblems(problems, done.From, done.Findings)
	}
	if c.JSON {
		err = printJSON(struct {
			Copies   []operate.Copied `json:"copies"`
			Problems []problem        `json:"problems"`
		}{copies, problems})
	} else {
		err = printProblems(problems)
		for _, done := range copies {
			printCopied(done)
		}
	}
	if len(problems) > 0 {
		err = errors.Join(err, fmt.Errorf("%s could not be copied; all the rest was", count(len(problems), "file")))
	}
	return err
}

func printCopied(done operate.Copied) {
	fmt.Printf("Copied %s (%s) and %s to %s. The source has %s.\n",
		count(done.Copied, "file"), size(done.Bytes), count(done.Uploads, "resumable upload"), done.To, count(done.Files, "file"))
	printUnproven(done.Unproven)
	if done.Deleted > 0 {
		fmt.Printf("Removed %s that the source has deleted.\n", count(done.Deleted, "file"))
	}
	if done.Stale > 0 {
		fmt.Printf("Files, uploads and webhooks that the source no longer has, and that --delete would remove: %d.\n", done.Stale)
	}
	if done.Foreign > 0 {
		fmt.Printf("The destination also has %s from elsewhere.\n", count(done.Foreign, "file"))
	}
}

// Package suite runs workloads against servers, and verifies what arrived.
package suite

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/bench/internal/payload"
	"github.com/sluice-gateway/sluice/bench/internal/proc"
	"github.com/sluice-gateway/sluice/bench/internal/report"
	"github.com/sluice-gateway/sluice/bench/internal/servers"
)

// Options say what is run, and how.
type Options struct {
	Tools   *servers.Tools
	Servers []servers.Server
	// Select picks cases by workload, such as "4k/disk", and server.
	Select func(workload, server string) bool
	// Runs is how often each case is measured, for Time each.
	Runs int
	Time time.Duration
	// Scratch is the directory in which a temporary one is made.
	Scratch string
	// Pin gives the generator one core, and the servers the others.
	Pin bool
	// FloorBuffer is the floor's read size. Zero means to sweep for the best.
	FloorBuffer int
	// Profile is how long each Sluice server is profiled, in a run that is not
	// counted, into ProfileDir. Zero is off.
	Profile    time.Duration
	ProfileDir string
	// Progress is told before each step how many are done, of how many.
	Progress func(done, total int, step string)
}

// entry is a case: one server with one workload.
type entry struct {
	workload workload
	server   servers.Server
	result   *report.Case
}

func (e entry) id() string { return e.result.ID() }

// plan returns the selected cases, workload by workload.
func plan(o Options) (groups [][]entry) {
	for _, w := range workloads() {
		var group []entry
		for _, name := range w.servers {
			for _, s := range contestants(o.Servers, w, name) {
				if o.Select(w.id(), s.Name) {
					group = append(group, newEntry(w, s, o.Tools))
				}
			}
		}
		if group != nil {
			groups = append(groups, group)
		}
	}
	return groups
}

// contestants returns the server of a name, and its variants.
func contestants(all []servers.Server, w workload, name string) []servers.Server {
	if w.pace == inMemory {
		return []servers.Server{{Name: name, CRC32C: func(servers.Sink) bool { return false }}}
	}
	return slices.DeleteFunc(slices.Clone(all), func(s servers.Server) bool { return s.Name != name && s.Baseline != name })
}

func newEntry(w workload, s servers.Server, tools *servers.Tools) entry {
	c := &report.Case{
		Workload: w.id(), Title: w.title, Server: s.Name, Baseline: s.Baseline,
		Connections: w.conns, CRC32C: w.work == "" && s.CRC32C(w.sink), Missing: s.Missing(tools, w.sink),
	}
	switch {
	case w.pace == inMemory:
		c.Verified = "size, CRC32C once"
	case w.pace == stored:
		c.Verified = "count"
	case w.stock > 0:
		c.Verified, c.CRC32C = "size, CRC32C", false
	case w.work == servers.Service, w.work == servers.Hashes:
		c.Verified = "files, hashes"
	case w.sink.Keeps():
		c.Verified = "files"
	case c.CRC32C, w.sink.IsApplication():
		c.Verified = "size, CRC32C"
	default:
		c.Verified = "size"
	}
	return entry{w, s, c}
}

// List returns the selected cases, unmeasured.
func List(o Options) []*report.Case { return cases(plan(o)) }

func cases(groups [][]entry) (all []*report.Case) {
	for _, e := range slices.Concat(groups...) {
		all = append(all, e.result)
	}
	return all
}

// runner holds what the runs share.
type runner struct {
	Options
	dir     string
	library *payload.Library
	sweeps  []report.Sweep
	// splitterBodies are the forms of the in-memory workloads.
	splitterBodies map[payload.Shape]splitterBody
}

// step is one unit of progress. An error fails its case.
type step struct {
	name string
	of   *report.Case
	run  func(context.Context) error
}

// Run measures the selected cases. A case that fails carries its error, and the
// others go on. The scratch directory is removed however Run ends.
func Run(ctx context.Context, o Options) (_ *report.Results, err error) {
	if err := proc.Supported(); err != nil {
		return nil, err
	}
	groups := plan(o)
	var needed []servers.Server
	for _, e := range slices.Concat(groups...) {
		needed = append(needed, e.server)
		if e.workload.sink == servers.Relay {
			needed = append(needed, contestants(o.Servers, e.workload, servers.NetHTTP)...)
		}
	}
	if len(needed) == 0 {
		return nil, errors.New("no case is selected; -list shows them all")
	}
	o.Progress(0, 1, "building the peers")
	if err := o.Tools.Build(ctx, needed); err != nil {
		return nil, err
	}
	if o.Pin {
		if err := proc.Pin(); err != nil {
			return nil, err
		}
	}
	r := &runner{Options: o, splitterBodies: map[payload.Shape]splitterBody{}}
	if r.dir, err = os.MkdirTemp(o.Scratch, ".scratch-"); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(r.dir)) }()
	proc.SpreadDirectories(r.dir)
	if r.library, err = payload.NewLibrary(filepath.Join(r.dir, "requests")); err != nil {
		return nil, err
	}
	defer r.library.Close()

	began, steps := time.Now(), r.schedule(groups)
	for i, s := range steps {
		if s.of.Error != "" {
			continue
		}
		o.Progress(i, len(steps), s.name)
		if err := s.run(ctx); ctx.Err() != nil {
			return nil, fmt.Errorf("stopped at %s: %w", s.name, context.Cause(ctx))
		} else if err != nil {
			s.of.Error, s.of.Runs = err.Error(), nil
		}
	}
	o.Progress(len(steps), len(steps), "")
	return &report.Results{
		Machine: proc.Machine(r.dir), Started: began.UTC().Truncate(time.Second), Seconds: time.Since(began).Seconds(),
		Sweeps: r.sweeps, Cases: cases(groups),
	}, nil
}

// schedule orders the runs. Each round visits every case once, so that a spell
// of noise touches one run of many cases, not all runs of one; and the servers
// of a workload take turns at going first.
func (r *runner) schedule(groups [][]entry) (steps []step) {
	var profiles []step
	for round := range r.Runs {
		for _, group := range groups {
			for i := range group {
				e := group[(i+round)%len(group)]
				if e.result.Missing != "" || round >= e.workload.runs(r.Runs) {
					continue
				}
				if round == 0 && e.server.Name == servers.Floor {
					steps = append(steps, step{"the floor's best buffer", e.result, func(ctx context.Context) error { return r.sweep(ctx, e) }})
				}
				if round == 0 && e.server.Sluice && e.workload.pace != stored && r.Profile > 0 {
					profiles = append(profiles, step{"profile of " + e.id(), e.result, func(ctx context.Context) error { return r.profile(ctx, e) }})
				}
				steps = append(steps, step{e.id(), e.result, func(ctx context.Context) error {
					sample, err := r.measure(ctx, e, e.workload.span(r.Time))
					e.result.Runs = append(e.result.Runs, sample)
					return err
				}})
			}
		}
	}
	return append(steps, profiles...)
}

package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/sluice-gateway/sluice/bench/internal/servers"
	"github.com/sluice-gateway/sluice/bench/internal/suite"
)

// errUsage stands for a mistake that has been printed already.
var errUsage = errors.New("bad command line")

type flags struct {
	options     suite.Options
	out, binary string
	list        bool
}

var variantName = regexp.MustCompile(`^[\w.-]+$`)

func parseFlags(args []string, stderr io.Writer) (*flags, error) {
	var (
		f        flags
		o        = &f.options
		settings []servers.Setting
		variants = map[string][]servers.Setting{}
	)
	only, names := regexp.MustCompile(""), regexp.MustCompile("")
	set := flag.NewFlagSet("bench", flag.ContinueOnError)
	set.SetOutput(stderr)
	set.Func("only", "run the cases whose workload/sink/server contains this `regexp`", func(text string) (err error) {
		only, err = regexp.Compile(text)
		return err
	})
	set.Func("servers", "run the servers whose whole name is this `regexp`, and their variants", func(text string) (err error) {
		names, err = regexp.Compile(`^(?:` + text + `)(?:\+.*)?$`)
		return err
	})
	set.BoolVar(&f.list, "list", false, "print the selected cases, and run nothing")
	set.IntVar(&o.Runs, "runs", 5, "how often each case is measured")
	set.DurationVar(&o.Time, "time", 200*time.Millisecond, "the timed span of one run")
	quick := set.Bool("quick", false, "one short run of each case, unless -runs or -time say otherwise")
	set.Func("set", "change Sluice with `KEY=VALUE`: a config key, route.KEY, env.NAME or binary (repeatable)", func(text string) error {
		s, err := servers.ParseSetting(text)
		if path, ok := strings.CutPrefix(text, "binary="); ok {
			f.binary = path
		}
		settings = append(settings, s)
		return err
	})
	set.Func("vs", "compare Sluice with a variant, `NAME:KEY=VALUE` (repeatable, also for one name)", func(text string) error {
		name, setting, _ := strings.Cut(text, ":")
		if !variantName.MatchString(name) {
			return errors.New("it must be NAME:KEY=VALUE, such as big:window_size=1MiB")
		}
		s, err := servers.ParseSetting(setting)
		variants[name] = append(variants[name], s)
		return err
	})
	set.BoolVar(&o.Pin, "pin", false, "keep the generator on one core, and the servers on the others")
	set.DurationVar(&o.Profile, "profile", 0, "also take a CPU profile of this length of each Sluice case")
	set.Func("floor-buffer", "the floor's read `size`, in place of the sweep for its best", func(text string) error {
		size, err := humanize.ParseBytes(text)
		if o.FloorBuffer = int(size); err == nil && (size == 0 || size > 1<<30) {
			err = errors.New("it must be from 1 byte to 1 GiB")
		}
		return err
	})
	set.StringVar(&f.out, "out", "", "the `directory` for results (default bench/out)")
	set.StringVar(&o.Scratch, "scratch", "", "a `directory` on the volume to measure (default that of -out)")
	if err := set.Parse(args); errors.Is(err, flag.ErrHelp) {
		return nil, err
	} else if err != nil {
		return nil, errUsage
	}
	if *quick {
		given := map[string]bool{}
		set.Visit(func(f *flag.Flag) { given[f.Name] = true })
		if !given["runs"] {
			o.Runs = 1
		}
		if !given["time"] {
			o.Time = 100 * time.Millisecond
		}
	}
	if set.NArg() > 0 {
		return nil, fmt.Errorf("unexpected argument %q; -only selects cases", set.Arg(0))
	}
	if o.Runs < 1 || o.Time <= 0 {
		return nil, errors.New("-runs and -time must be above zero")
	}
	o.Servers = append(servers.Gateways(settings), servers.Peers()...)
	for _, name := range slices.Sorted(maps.Keys(variants)) {
		o.Servers = append(o.Servers, servers.Variants(name, slices.Concat(settings, variants[name]))...)
	}
	o.Select = func(workload, server string) bool {
		return only.MatchString(workload+"/"+server) && names.MatchString(server)
	}
	return &f, nil
}

// Command bench measures Sluice against its peers. `make bench` runs it, and
// docs/benchmarks.md describes it.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/sluice-gateway/sluice/bench/internal/servers"
	"github.com/sluice-gateway/sluice/bench/internal/suite"
)

func main() {
	// The signals stay caught to the end, so that a second one cannot cut the cleaning short.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	switch {
	case err == nil || errors.Is(err, flag.ErrHelp):
	case errors.Is(err, errUsage):
		os.Exit(2)
	default:
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	f, err := parseFlags(args, stderr)
	if err != nil {
		return err
	}
	o := f.options
	if o.Tools, err = servers.FindTools(); err != nil {
		return err
	}
	if f.list {
		for _, c := range suite.List(o) {
			fmt.Fprintln(stdout, c.ID())
		}
		return nil
	}
	if o.ProfileDir, err = makeDir(cmp.Or(f.out, filepath.Join(o.Tools.Root, "bench", "out"))); err != nil {
		return err
	}
	out := o.ProfileDir
	if o.Scratch, err = makeDir(cmp.Or(o.Scratch, out)); err != nil {
		return err
	}
	o.Progress = newProgress(stderr)
	results, err := suite.Run(ctx, o)
	if err != nil {
		return err
	}
	results.Command, results.Version = command(args), version(cmp.Or(f.binary, o.Tools.Sluice))
	if err := results.Write(out); err != nil {
		return err
	}
	fmt.Fprintf(stdout, "%sTables, JSON and charts: %s\n", results.Text(), out)
	return results.Err()
}

func makeDir(dir string) (string, error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	return filepath.Abs(dir)
}

// command returns how to repeat this run.
func command(args []string) string {
	if len(args) == 0 {
		return "make bench"
	}
	words := make([]string, len(args))
	for i, arg := range args {
		if words[i] = strings.ReplaceAll(arg, "$", "$$"); strings.ContainsAny(arg, " |()[]{}*?^$\\;&<>") {
			words[i] = "'" + words[i] + "'"
		}
	}
	line := strings.Join(words, " ")
	return `make bench ARGS="` + strings.NewReplacer(`$`, `\$`, `"`, `\"`).Replace(line) + `"`
}

func version(binary string) string {
	out, err := exec.Command(binary, "version").Output()
	if words := strings.Fields(string(out)); err == nil && len(words) > 1 {
		return words[0] + " " + words[1]
	}
	return "version unknown"
}

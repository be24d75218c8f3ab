// Command sluice is a streaming upload gateway. Run "sluice --help" for its
// commands, and see docs/configuration.md for its settings.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"
)

// commands each have a Run method, which may take a context.Context that ends
// on SIGINT or SIGTERM.
type commands struct {
	Serve   serveCmd   `cmd:"" help:"Run the gateway."`
	Check   checkCmd   `cmd:"" help:"Validate the settings and print each route's chain."`
	Tune    tuneCmd    `cmd:"" help:"Measure chunk and window sizes with these settings, and print the ones to use."`
	Token   tokenCmd   `cmd:"" help:"Print a short-lived signed URL for an upload or a download."`
	Files   filesCmd   `cmd:"" help:"List, count and remove stored files."`
	Fsck    fsckCmd    `cmd:"" help:"Check every stored file, and name those that are damaged."`
	Backup  backupCmd  `cmd:"" help:"Make a backup of the stored files, or bring one up to date."`
	Copy    copyCmd    `cmd:"" help:"Copy one store to another, with the files' ids and URLs."`
	Health  healthCmd  `cmd:"" help:"Ask the gateway on this machine whether it is up."`
	Version versionCmd `cmd:"" help:"Print the version."`
}

// Exit statuses.
const (
	exitFailure = 1
	exitUsage   = 2
)

func main() {
	parser := kong.Must(&commands{},
		kong.Name("sluice"),
		kong.Description("Sluice takes file uploads for your web application. Start with \"sluice serve\".\n\n"+
			"Flags win over SLUICE_* variables, which win over the YAML file."),
		kong.BindTo(untilSignal(), (*context.Context)(nil)),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}))
	hideServerFlags(parser.Model)

	args := os.Args[1:]
	switch strings.Join(args, " ") {
	case "", "help":
		args = []string{"--help"}
	case "--version":
		args = []string{"version"}
	}
	command, err := parser.Parse(args)
	if err != nil {
		exit(exitUsage, fmt.Errorf("%w\nrun \"sluice --help\" for the commands and \"sluice COMMAND --help\" for their flags", err))
	}
	if err := command.Run(); err != nil {
		exit(exitFailure, err)
	}
}

// untilSignal returns a context that the first SIGINT or SIGTERM ends. The
// second ends the process, with the status that a shell gives for that signal.
func untilSignal() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		cancel()
		second := (<-signals).(syscall.Signal)
		exit(128+int(second), fmt.Errorf("%v again: stopping at once", second))
	}()
	return ctx
}

func exit(status int, err error) {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintln(os.Stderr, "sluice:", line)
	}
	os.Exit(status)
}

package suite

import (
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/bench/internal/report"
	"github.com/sluice-gateway/sluice/bench/internal/servers"
)

func everything(t *testing.T) Options {
	return Options{
		Tools: &servers.Tools{Installed: t.TempDir()}, Servers: append(servers.Gateways(nil), servers.Peers()...),
		Select: func(string, string) bool { return true },
	}
}

func TestTheWorkloadsReachEveryTarget(t *testing.T) {
	results := report.Results{Cases: List(everything(t))}
	for _, c := range results.Cases {
		c.Runs = []report.Run{{Requests: 1, Bytes: 1, Seconds: 1, ServerCPU: 1, P50: 1, PeakMemory: 1}}
	}
	if text := results.Text(); !strings.Contains(text, ", 0 not measured.") {
		t.Error(text)
	}
}

func TestAMissingPeerIsReportedAndNotRun(t *testing.T) {
	o := everything(t)
	o.Runs, o.Select = 1, func(workload, server string) bool { return workload == "4k/discard" && server == servers.Busboy }
	groups := plan(o)
	results := report.Results{Cases: cases(groups)}
	if steps := (&runner{Options: o}).schedule(groups); len(steps) > 0 || !strings.Contains(results.Text(), "busboy: not installed") {
		t.Errorf("%d steps, and the report is\n%s", len(steps), results.Text())
	}
}

func TestRunsAreInterleaved(t *testing.T) {
	o := everything(t)
	o.Runs, o.Select = 2, func(workload, _ string) bool { return workload == "tus/disk" || workload == "tus/sync" }
	var got []string
	for _, s := range (&runner{Options: o}).schedule(plan(o)) {
		got = append(got, s.name)
	}
	want := []string{"tus/disk/sluice", "tus/disk/tusd", "tus/sync/sluice", "tus/disk/tusd", "tus/disk/sluice", "tus/sync/sluice"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

package main

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/bench/internal/report"
	"github.com/sluice-gateway/sluice/internal/testenv"
)

// bench runs the command briefly with the real gateway, and checks that it leaves no scratch files.
func bench(ctx context.Context, t *testing.T, stderr io.Writer, args ...string) (out string, results report.Results, err error) {
	t.Helper()
	out, scratch := t.TempDir(), t.TempDir()
	common := []string{"-quick", "-time", "10ms", "-out", out, "-scratch", scratch, "-set", "binary=" + testenv.Binary(t)}
	err = run(ctx, append(common, args...), io.Discard, stderr)
	if left, _ := os.ReadDir(scratch); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
	data, _ := os.ReadFile(filepath.Join(out, "results.json"))
	json.Unmarshal(data, &results)
	return out, results, err
}

func wantMeasured(t *testing.T, results report.Results, cases int) {
	t.Helper()
	if len(results.Cases) != cases {
		t.Errorf("%d cases, want %d", len(results.Cases), cases)
	}
	for _, c := range results.Cases {
		if len(c.Runs) != 1 || c.Runs[0].Requests == 0 || c.Runs[0].ServerCPU <= 0 || c.Runs[0].P99 < c.Runs[0].P50 {
			t.Errorf("%+v", c)
		}
	}
}

func TestATinyRun(t *testing.T) {
	out, results, err := bench(t.Context(), t, io.Discard,
		"-only", "^(splitter-csv|4k/discard|photo/disk|scale-fields-x1/)", "-servers", "sluice|mime-multipart")
	if err != nil {
		t.Fatal(err)
	}
	wantMeasured(t, results, 5)
	for _, name := range []string{"results.md", "results.txt", "small.svg", "splitter.svg"} {
		if _, err := os.Stat(filepath.Join(out, name)); err != nil {
			t.Error(err)
		}
	}
}

func TestProfile(t *testing.T) {
	out, _, err := bench(t.Context(), t, io.Discard, "-only", "^4k/discard/sluice$", "-profile", "1s")
	if profile, _ := os.ReadFile(filepath.Join(out, "4k_discard_sluice.pprof")); err != nil || !strings.HasPrefix(string(profile), "\x1f\x8b") {
		t.Fatalf("%.20q, %v", profile, err)
	}
}

func TestSettingsReachOnlyTheirVariant(t *testing.T) {
	_, results, err := bench(t.Context(), t, io.Discard, "-only", "^4k/discard", "-servers", "sluice",
		"-vs", "tight:limits.max_file_size=1KiB", "-vs", "typo:window_sise=1MiB", "-vs", "nosum:route.chain=[discard]")
	for _, want := range []string{"sluice+tight: status 413", `did you mean "window_size"`, "sluice+nosum: wrong answer"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("no %q in %v", want, err)
		}
	}
	for _, c := range results.Cases {
		if (len(c.Runs) > 0) != (c.Server == "sluice") {
			t.Errorf("%+v", c)
		}
	}
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) { f(p); return len(p), nil }

func TestAnInterruptLeavesNothing(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	atHalf := writerFunc(func(line []byte) {
		if strings.Contains(string(line), "50%") {
			cancel()
		}
	})
	_, results, err := bench(ctx, t, atHalf, "-only", "^photo/disk/sluice$", "-runs", "2")
	if err == nil || !strings.Contains(err.Error(), "stopped at photo/disk/sluice") || results.Cases != nil {
		t.Fatal(err, results)
	}
}

func TestBadCommandLines(t *testing.T) {
	for want, args := range map[string][]string{
		"missing closing )":   {"-only", "("},
		"NAME:KEY=VALUE":      {"-vs", "window_size=1MiB"},
		"is not KEY=VALUE":    {"-set", "fsync"},
		"must be above zero":  {"-runs", "0"},
		"unexpected argument": {"4k"},
		"no case is selected": {"-only", "nothing", "-out", t.TempDir()},
	} {
		var stderr strings.Builder
		err := run(t.Context(), args, io.Discard, &stderr)
		if first, _, _ := strings.Cut(stderr.String(), "\n"); err == nil || !strings.Contains(first+err.Error(), want) {
			t.Errorf("%q: no %q in %q, %v", args, want, first, err)
		}
	}
}

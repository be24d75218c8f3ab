package report

import (
	"encoding/json"
	"encoding/xml"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// measured returns a case whose runs of 1 GiB each took these seconds of time and CPU.
func measured(workload, server string, seconds ...float64) *Case {
	c := &Case{Workload: workload, Title: "Files <&>", Server: server}
	for _, s := range seconds {
		c.Runs = append(c.Runs, Run{
			Requests: 1024, Bytes: gib, Seconds: s, ServerCPU: s, GeneratorCPU: 0.25, P50: s, P99: 2 * s,
			IdleMemory: 20 * mib, PeakMemory: int64((20 + s) * mib),
		})
	}
	return c
}

func TestVerdicts(t *testing.T) {
	const tiny, small, large = "4k/discard", "4k/sync", "large-csv/discard"
	for _, c := range []struct {
		work  string
		cases []*Case
		want  verdict
	}{
		{"4 KiB files, discarded", []*Case{measured(tiny, "sluice", 1, 1, 9), measured(tiny, "fiber-form", 2)}, verdict{Value: 0.5, Against: "fiber-form", Outcome: met}},
		{"4 KiB files, discarded", []*Case{measured(tiny, "sluice", 1.1), measured(tiny, "fiber-form", 2)}, verdict{Value: 0.55, Against: "fiber-form", Outcome: missed}},
		{"4 KiB files, discarded", []*Case{measured(tiny, "sluice", 1), measured(tiny, "fiber-form")}, verdict{Outcome: notMeasured}},
		{"4 KiB files, discarded", []*Case{measured(tiny, "sluice", 0.7, 0.8, 0.9, 1.1, 1.2), measured(tiny, "fiber-form", 1.8, 2, 2, 2, 2.2)},
			verdict{Value: 0.45, Against: "fiber-form", Outcome: met, Noisy: true}},
		{"4 KiB files, discarded", []*Case{measured(tiny, "sluice", 0.4, 0.5, 0.5, 0.5, 0.6), measured(tiny, "fiber-form", 1.8, 2, 2, 2, 2.2)},
			verdict{Value: 0.25, Against: "fiber-form", Outcome: met}},
		// The best peer has the highest rate, or the lowest cost. The floor is no peer.
		{"4 KiB files, synced: requests a second, best peer", []*Case{measured(small, "sluice", 1), measured(small, "nethttp", 3), measured(small, "fiber-form", 1.5), measured(small, "floor", 1)},
			verdict{Value: 1.5, Against: "fiber-form", Outcome: missed}},
		{"Large CSV files, discarded, with CRC32C: CPU, best peer", []*Case{measured(large, "sluice", 1), measured(large, "django", 9), measured(large, "busboy", 5), measured(large, "floor", 1)},
			verdict{Value: 0.2, Against: "busboy", Outcome: met}},
		{"Splitter in memory, CSV", []*Case{measured("splitter-csv/memory", "sluice-inplace", 1), measured("splitter-csv/memory", "mime-multipart", 7)},
			verdict{Value: 7, Against: "mime-multipart", Outcome: missed}},
		{"One upload through sha256", []*Case{measured("hashes/disk", "sluice", 5), measured("hashes/memory", "sha256", 2), measured("hashes/memory", "md5", 4)},
			verdict{Value: 0.8, Against: "hashes/memory/md5", Outcome: missed}},
		{"5,000 slow uploads to disk", []*Case{measured("slow/disk", "sluice", 65)}, verdict{Value: 65, Outcome: missed}},
		{"A 1 GiB upload to disk", []*Case{measured("1gib/disk", "sluice", 3)}, verdict{Value: 3, Outcome: met}},
		{"Ten times the files", []*Case{measured("scale-files-x10/discard", "sluice", 12), measured("scale-files-x1/discard", "sluice", 1)},
			verdict{Value: 12, Against: "scale-files-x1/discard", Outcome: missed}},
	} {
		var got verdict
		for _, v := range (&Results{Cases: c.cases}).verdicts() {
			if strings.HasPrefix(v.Work, c.work) && got.Work != c.work {
				got = v
			}
		}
		if math.Abs(got.Value-c.want.Value) > 1e-9 || got.Against != c.want.Against || got.Outcome != c.want.Outcome || got.Noisy != c.want.Noisy {
			t.Errorf("%s: got %+v, want %+v", c.work, got, c.want)
		}
	}
}

func TestAChangeWithinTheNoiseIsNone(t *testing.T) {
	base := []float64{0.9, 1, 1, 1, 1.1}
	for want, samples := range map[string][]float64{
		"none (+3.0%)":          {0.9, 1, 1.03, 1.05, 1.1},
		"-50.0%":                {0.4, 0.5, 0.5, 0.5, 0.6},
		"too few runs (-50.0%)": {0.5},
	} {
		if got := change(base, samples); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestNumber(t *testing.T) {
	for v, want := range map[float64]string{0: "0", 0.01234: "0.0123", 1.5: "1.50", 999.7: "1000", 1234: "1,234", 1234567.8: "1,234,568"} {
		if got := number(v); got != want {
			t.Errorf("%v is %q, want %q", v, got, want)
		}
	}
}

func TestWrite(t *testing.T) {
	const workload = "large-random/disk"
	results := &Results{Command: "make bench", Machine: "A & B", Cases: []*Case{
		measured(workload, "sluice", 0.4, 0.5, 0.6), measured(workload, "floor", 0.25),
		{Workload: workload, Server: "busboy", Missing: "node"}, {Workload: workload, Server: "django", Error: "wrong file"},
	}}
	dir := t.TempDir()
	os.WriteFile(filepath.Join(dir, "splitter.svg"), []byte("stale"), 0o644)
	if err := results.Write(dir); err != nil {
		t.Fatal(err)
	}
	read := func(name string) []byte {
		data, _ := os.ReadFile(filepath.Join(dir, name))
		return data
	}
	for _, want := range []string{
		"`make bench`", "Hardware: A & B", "| sluice | 2,048 ±10% | 2,048 ±10% | 500 ±10% | 1,000 ±10% | 0.500 ±10% | 488 ±10% | 20.5 ±0% |",
		"| Large random files to disk: CPU | at most 1.25× | 2.00× | floor | MISSED |", "| large-random/disk | sluice | 50.0% | 100% |",
		"busboy: not installed (needs node)", "django: FAILED: wrong file",
	} {
		if !strings.Contains(string(read("results.md")), want) {
			t.Errorf("no %q in\n%s", want, read("results.md"))
		}
	}
	var back Results
	if err := json.Unmarshal(read("results.json"), &back); err != nil || back.Text() != results.Text() {
		t.Errorf("the JSON does not give the same report: %v", err)
	}
	var svg struct {
		Bars []struct {
			Class string  `xml:"class,attr"`
			Width float64 `xml:"width,attr"`
		} `xml:"g>rect"`
	}
	if err := xml.Unmarshal(read("large.svg"), &svg); err != nil || len(svg.Bars) != 2 ||
		svg.Bars[1].Class != "own" || svg.Bars[1].Width != 2*svg.Bars[0].Width {
		t.Errorf("the bars are %+v: %v", svg.Bars, err)
	}
	if read("splitter.svg") != nil {
		t.Error("a chart of an earlier run is left")
	}
	if err := results.Err(); err == nil || !strings.Contains(err.Error(), "large-random/disk/django: wrong file") {
		t.Errorf("Err is %v", err)
	}
}

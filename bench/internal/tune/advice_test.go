package tune

import (
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app"
	"github.com/sluice-gateway/sluice/config"
)

// model gives the made-up seconds of CPU and of time that a GiB takes.
type model func(Sizes) (cpu, wall float64)

var currentInModels = Sizes{Chunk: 4 << 10, Window: 512 << 10, Direct: true}

// simulate goes the way of Run, with samples from one model for each route.
func simulate(seed uint64, noise float64, settings []config.Route, models ...model) *Report {
	random := rand.New(rand.NewPCG(seed, 0))
	draw := func(m model, sizes Sizes) (samples []sample) {
		cpu, wall := m(sizes)
		noisy := func(seconds float64) time.Duration {
			return time.Duration(seconds * 1e9 * math.Exp(noise*random.NormFloat64()))
		}
		for range plannedRounds {
			samples = append(samples, sample{bytes: 1 << 30, cpu: noisy(cpu), wall: noisy(wall)})
		}
		return samples
	}
	report := &Report{Connections: 1}
	for _, m := range models {
		current := draw(m, currentInModels)
		route := Route{Path: "/upload", Current: newPoint(currentInModels, current, current)}
		chunks, windows := grid(currentInModels, false)
		for _, sizes := range chunks {
			route.Chunks = append(route.Chunks, newPoint(sizes, draw(m, sizes), current))
		}
		for _, sizes := range windows {
			route.Windows = append(route.Windows, newPoint(sizes, draw(m, sizes), current))
		}
		other := currentInModels.otherWrites()
		route.Writes = []Point{newPoint(other, draw(m, other), current)}
		report.Routes = append(report.Routes, route)
	}
	if best, found := contender(report.Routes); found {
		for i, m := range models {
			report.Routes[i].Recheck = new(newPoint(best, draw(m, best), draw(m, currentInModels)))
		}
	}
	report.Advice = advise(report.Routes, settings)
	return report
}

func flat(Sizes) (cpu, wall float64) { return 1, 1 }

// from128KiB has chunks of 128 KiB and more cost this, and smaller ones 1.
func from128KiB(cpu, wall float64) model {
	return func(s Sizes) (float64, float64) {
		if s.Chunk >= 128<<10 {
			return cpu, wall
		}
		return 1, 1
	}
}

func TestAdvice(t *testing.T) {
	best := Sizes{Chunk: 128 << 10, Window: 128 << 10, Direct: true} // the smallest window among equals
	for name, c := range map[string]struct {
		models []model
		want   Sizes
	}{
		"all alike":                  {[]model{flat}, Sizes{}},
		"1% better":                  {[]model{from128KiB(0.99, 0.99)}, Sizes{}},
		"worse":                      {[]model{from128KiB(2, 2)}, Sizes{}},
		"better":                     {[]model{from128KiB(0.7, 0.7)}, best},
		"less CPU at a disk's pace":  {[]model{from128KiB(0.7, 1)}, best},
		"less CPU but slower":        {[]model{from128KiB(0.5, 1.2)}, Sizes{}},
		"better on one route":        {[]model{flat, from128KiB(0.7, 0.7)}, best},
		"at another route's expense": {[]model{from128KiB(0.5, 0.5), from128KiB(1.1, 1.1)}, Sizes{}},
	} {
		report := simulate(1, 0.002, nil, c.models...)
		change := c.want != Sizes{}
		if a := report.Advice; a.Sizes != c.want || a.Change != change || (a.YAML != "") != change {
			t.Errorf("%s: got %+v, want %+v", name, a, c.want)
		}
		if strings.Contains(report.String(), "Keep the current settings.") == change {
			t.Errorf("%s: the text disagrees with the advice:\n%s", name, report)
		}
	}
}

func TestTheOtherWayOfWritingIsAdvisedAlone(t *testing.T) {
	cached := func(cost float64) model {
		return func(s Sizes) (float64, float64) {
			if !s.Direct {
				return cost, cost
			}
			return 1, 1
		}
	}
	for cost, want := range map[float64]string{0.7: "direct_writes: false\n", 0.99: "", 1.5: ""} {
		if report := simulate(1, 0.002, nil, flat, cached(cost)); report.Advice.YAML != want {
			t.Errorf("at a cost of %v the advice is %q:\n%s", cost, report.Advice.YAML, report)
		}
	}
}

func TestTradeOffIsNotCalledNoise(t *testing.T) {
	if reason := simulate(1, 0.002, nil, from128KiB(0.5, 1.2)).Advice.Reason; !strings.Contains(reason, "offset") {
		t.Errorf("got %q", reason)
	}
}

func TestNoiseIsNoDifference(t *testing.T) {
	fooled, found := 0, 0
	for seed := range uint64(200) {
		if simulate(seed, 0.15, nil, flat).Advice.Change {
			fooled++
		}
		if simulate(seed, 0.15, nil, from128KiB(0.6, 0.6)).Advice.Sizes.Chunk >= 128<<10 {
			found++
		}
	}
	if fooled > 10 || found < 190 {
		t.Errorf("in 200 runs, noise led to advice %d times, and a real gain %d times", fooled, found)
	}
	if text := simulate(1, 0.002, nil, flat).String(); strings.Count(text, " none\n") != 20 {
		t.Errorf("not every other row says none:\n%s", text)
	}
}

func loadYAML(t *testing.T, text string) config.Config {
	t.Helper()
	path := filepath.Join(t.TempDir(), "sluice.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, err := config.Load(config.Sources{File: path})
	if err == nil {
		cfg, err = cfg.Resolve()
	}
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func sizesOf(t *testing.T, cfg config.Config) (Sizes, string) {
	t.Helper()
	plans, err := app.Check(cfg, app.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return currentSizes(cfg, cfg.Routes[0], plans[0])
}

func TestAdviceTakesEffect(t *testing.T) {
	const before = "routes:\n  - path: /upload\n    chain:\n      - digest: {chunk_size: 4 KiB}\n      - store\n"
	cfg := loadYAML(t, before)
	if sizes, by := sizesOf(t, cfg); sizes.Chunk != 4<<10 || !strings.Contains(by, "digest") || !strings.Contains(by, "sluice.yaml:4") {
		t.Errorf("the current sizes are %v, set by %s", sizes, by)
	}
	advice := simulate(1, 0.002, cfg.Routes, from128KiB(0.7, 0.7)).Advice
	if len(advice.RemoveVotes) != 1 || !strings.Contains(advice.YAML, `remove "chunk_size: 4 KiB" from digest`) {
		t.Fatalf("the advice leaves the vote in place: %+v", advice)
	}
	after := strings.Replace(before, ": {chunk_size: 4 KiB}", "", 1) + advice.YAML
	if sizes, _ := sizesOf(t, loadYAML(t, after)); sizes != advice.Sizes {
		t.Errorf("the advice gives %v, not %v", sizes, advice.Sizes)
	}
}

func TestEveryPointRunsWithItsSizes(t *testing.T) {
	for _, chain := range []string{
		"[digest, store]", "[discard]", "[{digest: {chunk_size: 64 KiB}}, store]",
		"[{store: {chunk_size: 64 KiB}}]", "[{digest: {chunk_size: 64 KiB}}, discard]", "[sniff, compress, store]",
	} {
		cfg := loadYAML(t, "routes: [{path: /upload, chain: "+chain+"}]")
		chunks, windows := grid(Sizes{Window: 256 << 10, Direct: true}, false)
		if chunks[0].Chunk != 4<<10 || chunks[len(chunks)-1].Chunk != 4<<20 {
			t.Fatalf("the chunk sizes are %v", chunks)
		}
		for _, want := range append(chunks, windows...) {
			trial := withSizes(isolate(cfg, cfg.Routes[0], strings.Repeat("k", 32)), want)
			if got, by := sizesOf(t, trial); got != want || strings.HasPrefix(by, "the window") {
				t.Errorf("%s: asked for %v, got %v by %s", chain, want, got, by)
			}
		}
	}
}

func TestWindowCapsChunk(t *testing.T) {
	sizes, by := sizesOf(t, loadYAML(t, "chunk_size: 1 MiB\nwindow_size: 64 KiB"))
	if sizes != (Sizes{Chunk: 64 << 10, Window: 64 << 10, Direct: true}) || !strings.HasPrefix(by, "the window") {
		t.Errorf("got %v by %s", sizes, by)
	}
}

func TestShares(t *testing.T) {
	clock := newStepClock([]string{"digest", "digest", "store"})
	clock.add("digest", 1)
	clock.add("digest", 1)
	clock.add("store", 4)
	got := clock.shares([]sample{{busy: 3}, {busy: 5}})
	if want := [3]Share{{"digest", 0.25}, {"store", 0.5}, {restName, 0.25}}; len(got) != 3 || [3]Share(got) != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

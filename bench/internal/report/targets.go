package report

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/sluice-gateway/sluice/bench/internal/stats"
)

// target bounds a figure of one case, or its ratio to that of a reference.
type target struct {
	work             string
	workload, server string
	metric           Metric
	// against are the candidates for the reference, of which the best counts.
	// Without any, the bound is on the figure itself.
	against []string
	// againstWorkload is set if the reference has another workload.
	againstWorkload string
	// bound is a minimum if higher is better, and else a maximum.
	bound float64
}

func targets() (all []target) {
	var (
		floor     = []string{"floor"}
		sluice    = []string{"sluice"}
		syncing   = []string{"nethttp", "fiber-stream", "fiber-form"}
		multipart = append([]string{"busboy", "django"}, syncing...)
		speed     = Metric{"Speed", "GiB/s of CPU", func(r Run) float64 { return 1 / CPUPerGiB.Of(r) }, true}
	)
	add := func(work, workload, server string, m Metric, bound float64, against ...string) {
		all = append(all, target{work: work, workload: workload, server: server, metric: m, bound: bound, against: against})
	}
	kinds := []struct{ id, name string }{{"random", "random"}, {"csv", "CSV"}, {"nearmiss", "near-miss"}}
	for _, k := range kinds {
		work, workload := "Splitter in memory, "+k.name, "splitter-"+k.id+"/memory"
		add(work+", in place: speed", workload, "sluice-inplace", speed, 8, "mime-multipart")
		add(work+", with a read's copy: speed", workload, "sluice", speed, 8, "mime-multipart")
	}
	for _, k := range kinds {
		work, workload := "Large "+k.name+" files, discarded", "large-"+k.id+"/discard"
		add(work+", no checksum: CPU", workload, "sluice-bare", CPUPerGiB, 1.1, floor...)
		add(work+", with CRC32C: CPU", workload, "sluice", CPUPerGiB, 1.3, floor...)
		add(work+", with CRC32C: CPU, best peer", workload, "sluice", CPUPerGiB, 0.25, multipart...)
	}
	for _, k := range kinds[:2] {
		add("Large "+k.name+" files to disk: CPU", "large-"+k.id+"/disk", "sluice", CPUPerGiB, 1.25, floor...)
	}
	add("Large files, synced: throughput", "large-random/sync", "sluice", throughput, 1, floor...)
	add("tus to disk: CPU", "tus/disk", "sluice", CPUPerGiB, 0.5, "tusd")
	add("4 KiB files, discarded: CPU", "4k/discard", "sluice", cpuPerRequest, 0.5, "fiber-form")
	add("4 KiB files, synced: requests a second, best peer", "4k/sync", "sluice", requestRate, 2, syncing...)
	add("A vote for 4 KiB, discarded: CPU", "large-random/discard", "sluice-vote4k", CPUPerGiB, 1.2, sluice...)
	add("A vote for 4 KiB, to disk: CPU", "large-random/disk", "sluice-vote4k", CPUPerGiB, 1.2, sluice...)
	add("5,000 slow uploads, discarded: memory each", "slow/discard", "sluice", memoryEach, 64)
	add("5,000 slow uploads to disk: memory each", "slow/disk", "sluice", memoryEach, 64)
	add("A 1 GiB upload, discarded: memory above idle", "1gib/discard", "sluice", growth, 16)
	add("A 1 GiB upload to disk: memory above idle", "1gib/disk", "sluice", growth, 16)
	scale := func(what, figure string, m Metric, bound float64) {
		add("Ten times the "+what+": "+figure, "scale-"+what+"-x10/discard", "sluice", m, bound, sluice...)
		all[len(all)-1].againstWorkload = "scale-" + what + "-x1/discard"
	}
	for _, what := range []string{"size", "files", "fields"} {
		scale(what, "time", p50, 11)
	}
	// No more memory: two starts of one binary differ by a few per cent.
	scale("size", "peak memory", peakMemory, 1.05)
	return all
}

// The outcomes of a target.
const (
	met         = "met"
	missed      = "MISSED"
	notMeasured = "not measured"
)

// verdict is a target with what came of it.
type verdict struct {
	Work string `json:"work"`
	Goal string `json:"goal"`
	// Value is a ratio of medians, or a median in Unit.
	Value   float64 `json:"value"`
	Unit    string  `json:"unit"`
	Against string  `json:"against,omitempty"`
	Outcome string  `json:"outcome"`
	// Noisy is set if the runs cannot tell Value from the bound.
	Noisy bool `json:"within_noise"`
}

func (r *Results) verdicts() (all []verdict) {
	for _, t := range targets() {
		all = append(all, r.judge(t))
	}
	return all
}

func (r *Results) judge(t target) verdict {
	v := verdict{Work: t.work, Unit: " " + t.metric.Unit, Outcome: notMeasured}
	if t.against != nil {
		v.Unit = "×"
	}
	relation, sign := "at most", 1.0
	if t.metric.HigherIsBetter {
		relation, sign = "at least", -1
	}
	v.Goal = fmt.Sprintf("%s %g%s", relation, t.bound, v.Unit)
	subject := r.find(t.workload, t.server)
	if subject == nil {
		return v
	}
	own := subject.samples(t.metric)
	if t.against == nil {
		v.Value = stats.Median(own)
		v.Noisy = slices.Min(own) <= t.bound && t.bound < slices.Max(own)
	} else {
		var best *Case
		for _, server := range t.against {
			c := r.find(cmp.Or(t.againstWorkload, t.workload), server)
			if c != nil && (best == nil || sign*c.median(t.metric) < sign*best.median(t.metric)) {
				best = c
			}
		}
		if best == nil {
			return v
		}
		v.Value, v.Against = stats.Median(own)/best.median(t.metric), cmp.Or(t.againstWorkload, best.Server)
		atBound := best.samples(t.metric)
		for i := range atBound {
			atBound[i] *= t.bound
		}
		v.Noisy = min(len(own), len(atBound)) >= stats.MinSamples && !stats.Differ(own, atBound)
	}
	if v.Outcome = missed; sign*v.Value <= sign*t.bound {
		v.Outcome = met
	}
	return v
}

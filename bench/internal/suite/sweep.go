package suite

import (
	"context"
	"slices"

	"github.com/sluice-gateway/sluice/bench/internal/report"
	"github.com/sluice-gateway/sluice/bench/internal/servers"
	"github.com/sluice-gateway/sluice/bench/internal/stats"
)

var floorBuffers = []int{64 * kib, 128 * kib, 256 * kib, 512 * kib, mib, 2 * mib, 4 * mib, 8 * mib}

// sweep sets the floor's buffer for a case to the size that costs the least CPU
// with large files. The case is then measured anew, so a size's luck in the
// sweep does not carry over.
func (r *runner) sweep(ctx context.Context, e entry) error {
	if e.result.Buffer = r.FloorBuffer; r.FloorBuffer > 0 {
		return nil
	}
	id := "large-random/" + string(servers.Disk)
	if e.workload.sink == servers.Discard {
		id = "large-random/" + string(servers.Discard)
	}
	if i := slices.IndexFunc(r.sweeps, func(s report.Sweep) bool { return s.Workload == id }); i >= 0 {
		e.result.Buffer = r.sweeps[i].Best
		return nil
	}
	all := workloads()
	trial := newEntry(all[slices.IndexFunc(all, func(w workload) bool { return w.id() == id })], e.server, r.Tools)
	costs := make([][]float64, len(floorBuffers))
	for range min(r.Runs, 3) {
		for i, size := range floorBuffers {
			trial.result.Buffer = size
			sample, err := r.measure(ctx, trial, r.Time/2)
			if err != nil {
				return err
			}
			costs[i] = append(costs[i], report.CPUPerGiB.Of(sample))
		}
	}
	sweep := report.Sweep{Workload: id, Buffers: floorBuffers}
	for _, samples := range costs {
		sweep.CPUPerGiB = append(sweep.CPUPerGiB, stats.Median(samples))
	}
	sweep.Best = floorBuffers[slices.Index(sweep.CPUPerGiB, slices.Min(sweep.CPUPerGiB))]
	r.sweeps, e.result.Buffer = append(r.sweeps, sweep), sweep.Best
	return nil
}

package tune

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/config"
)

// Advice is what to do with the settings.
type Advice struct {
	// Change is false if the current settings should stay.
	Change bool   `json:"change"`
	Reason string `json:"reason"`
	// Sizes, RemoveVotes and YAML are set only for a change.
	Sizes Sizes `json:"sizes,omitzero"`
	// RemoveVotes names the steps whose own chunk_size would override Sizes.
	RemoveVotes []string `json:"remove_votes,omitempty"`
	YAML        string   `json:"yaml,omitempty"`
}

// tie is the ratio of costs within which the smaller window is preferred, since
// every fast upload holds one.
const tie = 1.02

// contender returns the sizes that deserve a second measurement: of those that
// lose on no route, the ones whose CPU and time cost least over all routes. All
// routes share the window, so there is one answer for them.
func contender(routes []Route) (best Sizes, found bool) {
	cost := map[Sizes]float64{}
	var candidates []Sizes
	for _, r := range routes {
		for _, p := range r.points() {
			if c, ok := relativeCost(routes, p.Sizes); ok && c*tie < 1 {
				cost[p.Sizes], candidates = c, append(candidates, p.Sizes)
			}
		}
	}
	if len(candidates) == 0 {
		return best, false
	}
	byCost := func(a, b Sizes) int { return cmp.Compare(cost[a], cost[b]) }
	least := cost[slices.MinFunc(candidates, byCost)]
	candidates = slices.DeleteFunc(candidates, func(s Sizes) bool { return cost[s] > least*tie })
	return slices.MinFunc(candidates, func(a, b Sizes) int { return cmp.Or(cmp.Compare(a.Window, b.Window), byCost(a, b)) }), true
}

// relativeCost is the geometric mean of the routes' CPU and time, where the
// current sizes cost 1. It is not ok if a route loses by the sizes.
func relativeCost(routes []Route, sizes Sizes) (cost float64, ok bool) {
	product := 1.0
	for _, r := range routes {
		if sizes.Direct != r.Current.Direct && len(r.Writes) == 0 {
			continue // it makes no difference there
		}
		points := r.points()
		i := slices.IndexFunc(points, func(p Point) bool {
			return p.Sizes == sizes || p.Direct == sizes.Direct && p.Direct != r.Current.Direct
		})
		if i < 0 || points[i].loses() {
			return 0, false
		}
		product *= points[i].CPU.Median / r.Current.CPU.Median * r.Current.Throughput.Median / points[i].Throughput.Median
	}
	return math.Pow(product, 1/float64(2*len(routes))), true
}

// advise recommends the rechecked sizes if a route gains by them beyond the
// noise and none loses. settings are those of the results' routes.
func advise(results []Route, settings []config.Route) Advice {
	if results[0].Recheck == nil {
		if slices.ContainsFunc(results, func(r Route) bool { return slices.ContainsFunc(r.points(), Point.gains) }) {
			return Advice{Reason: "What other sizes gain in one figure or route is offset in another."}
		}
		return Advice{Reason: "No other sizes are better beyond the noise."}
	}
	sizes := results[0].Recheck.Sizes
	chunk, window := config.Size(sizes.Chunk), config.Size(sizes.Window)
	var gains, losses []string
	for _, r := range results {
		if text := r.Recheck.difference() + " on " + r.Path; r.Recheck.loses() {
			losses = append(losses, text)
		} else if r.Recheck.gains() {
			gains = append(gains, text)
		}
	}
	reason := fmt.Sprintf("Chunks of %v in a window of %v led the sweep. Measured again, ", chunk, window)
	switched := sizes.Direct != results[0].Current.Direct
	if switched {
		reason = fmt.Sprintf("Writes %s led the sweep. Measured again, ", wayOfWriting(sizes))
	}
	switch {
	case len(losses) > 0:
		return Advice{Reason: reason + "they give " + strings.Join(losses, "; ") + "."}
	case len(gains) == 0:
		return Advice{Reason: reason + "the difference is within the noise: none."}
	}

	advice := Advice{Change: true, Sizes: sizes, Reason: reason + "they give " + strings.Join(gains, "; ") + "."}
	if switched {
		advice.YAML = fmt.Sprintf("direct_writes: %t\n", sizes.Direct)
		return advice
	}
	advice.YAML = fmt.Sprintf("chunk_size: %v\nwindow_size: %v\n", chunk, window)
	for _, route := range settings {
		for _, i := range votesAgainst(route.Chain, sizes.Chunk) {
			step := describeStep(route.Chain[i]) + " on " + route.Path
			advice.RemoveVotes = append(advice.RemoveVotes, step)
			advice.YAML += fmt.Sprintf("# Also remove \"chunk_size: %v\" from %s, or it overrides this.\n", route.Chain[i].ChunkSize, step)
		}
	}
	return advice
}

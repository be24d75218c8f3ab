// Package stats summarises repeated measurements, and tells a difference
// between two sets of them from noise. It assumes no distribution: timings
// have long tails. No function changes its arguments.
package stats

import (
	"math"
	"slices"
)

// MinSamples is the fewest samples on each side with which [Differ] can ever
// report a difference.
const MinSamples = 4

const (
	// significance bounds how often noise alone passes the rank test.
	significance = 0.05
	// resolution is the smallest relative difference that counts. Code
	// alignment and memory layout move a result by as much, repeatably.
	resolution = 0.02
)

// Quantile returns the value below which the fraction q of the samples lies,
// interpolating between neighbours. It is 0 for no samples.
func Quantile(samples []float64, q float64) float64 {
	if len(samples) == 0 {
		return 0
	}
	sorted := slices.Sorted(slices.Values(samples))
	whole, fraction := math.Modf(min(max(q, 0), 1) * float64(len(sorted)-1))
	i := int(whole)
	if fraction == 0 {
		return sorted[i]
	}
	return sorted[i] + fraction*(sorted[i+1]-sorted[i])
}

// Median returns the middle of the samples, or 0 for none.
func Median(samples []float64) float64 { return Quantile(samples, 0.5) }

// Spread returns half the interquartile range as a fraction of the median:
// 0.03 reads "±3%", and about half of the samples lie within that.
func Spread(samples []float64) float64 {
	median := math.Abs(Median(samples))
	if median == 0 {
		return 0
	}
	return deviation(samples) / median
}

func deviation(samples []float64) float64 {
	return (Quantile(samples, 0.75) - Quantile(samples, 0.25)) / 2
}

// Differ reports whether a and b differ beyond the noise. That takes all of:
// medians more than 2% apart, medians further apart than the two spreads
// together, and an order of the samples that chance gives at most one time in
// twenty (the exact, two-sided Mann-Whitney test).
func Differ(a, b []float64) bool {
	if min(len(a), len(b)) < MinSamples {
		return false
	}
	low, high := Median(a), Median(b)
	if low > high {
		a, b, low, high = b, a, high, low
	}
	gap := high - low
	if gap <= resolution*max(math.Abs(low), math.Abs(high)) || gap <= deviation(a)+deviation(b) {
		return false
	}
	return 2*chance(len(a), len(b), inversions(a, b)) <= significance
}

// inversions counts the pairs in which the sample of low is not the smaller.
// A tie counts in full, which errs towards "no difference".
func inversions(low, high []float64) int {
	count := 0
	for _, l := range low {
		for _, h := range high {
			if l >= h {
				count++
			}
		}
	}
	return count
}

// chance returns the probability that m and n samples of one distribution
// have at most u inversions.
func chance(m, n, u int) float64 {
	// p[j][k] is the probability of k inversions among i and j samples. The
	// largest sample is one of the i, and adds j inversions, or one of the j.
	p := make([][]float64, n+1)
	for j := range p {
		p[j] = make([]float64, u+1)
		p[j][0] = 1
	}
	for i := 1; i <= m; i++ {
		for j := 1; j <= n; j++ {
			share := float64(i) / float64(i+j)
			for k := u; k >= 0; k-- {
				p[j][k] = (1 - share) * p[j-1][k]
				if k >= j {
					p[j][k] += share * p[j][k-j]
				}
			}
		}
	}
	sum := 0.0
	for _, probability := range p[n] {
		sum += probability
	}
	return sum
}

package stats

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSummaries(t *testing.T) {
	samples := []float64{110, 90, 1000, 100, 80}
	for name, c := range map[string]struct{ got, want float64 }{
		"median":           {Median(samples), 100},
		"median of even":   {Median([]float64{4, 1, 3, 2}), 2.5},
		"median of none":   {Median(nil), 0},
		"least":            {Quantile(samples, 0), 80},
		"most":             {Quantile(samples, 1), 1000},
		"between":          {Quantile(samples, 0.125), 85},
		"spread":           {Spread(samples), 0.1},
		"spread of one":    {Spread([]float64{7}), 0},
		"spread of zeros":  {Spread([]float64{0, 0}), 0},
		"3 and 3, apart":   {chance(3, 3, 0), 1.0 / 20},
		"4 and 4, 1 swap":  {chance(4, 4, 1), 2.0 / 70},
		"5 and 5, 2 swaps": {chance(5, 5, 2), 4.0 / 252},
		"2 and 3, 3 swaps": {chance(2, 3, 3), 6.0 / 10},
		"every order":      {chance(4, 6, 24), 1},
	} {
		if math.Abs(c.got-c.want) > 1e-9 || math.IsNaN(c.got) {
			t.Errorf("%s = %v, want %v", name, c.got, c.want)
		}
	}
	if !slices.Equal(samples, []float64{110, 90, 1000, 100, 80}) {
		t.Errorf("the samples were reordered: %v", samples)
	}
}

func TestDiffer(t *testing.T) {
	for name, c := range map[string]struct {
		a, b []float64
		want bool
	}{
		"apart":          {[]float64{100, 101, 99, 102}, []float64{110, 111, 109, 112}, true},
		"too few":        {[]float64{100, 101, 99}, []float64{200, 201, 199}, false},
		"overlapping":    {[]float64{100, 120, 90, 110, 95}, []float64{105, 125, 98, 115, 108}, false},
		"steady but 1%":  {[]float64{100, 100, 100, 100}, []float64{101, 101, 101, 101}, false},
		"equal":          {[]float64{5, 5, 5, 5}, []float64{5, 5, 5, 5}, false},
		"with one stray": {[]float64{100, 101, 99, 102, 98, 100, 900}, []float64{120, 121, 119, 122, 118, 120, 123}, true},
		"none":           {nil, nil, false},
	} {
		if Differ(c.a, c.b) != c.want || Differ(c.b, c.a) != c.want {
			t.Errorf("%s: want %v both ways", name, c.want)
		}
	}
}

func TestDifferOnNoise(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func(centre float64) []float64 {
		samples := make([]float64, 9)
		for i := range samples {
			samples[i] = centre * math.Exp(0.1*random.NormFloat64())
		}
		return samples
	}
	alarms, found := 0, 0
	for range 1000 {
		if Differ(draw(100), draw(100)) {
			alarms++
		}
		if Differ(draw(100), draw(130)) {
			found++
		}
	}
	if alarms > 50 || found < 950 {
		t.Errorf("in 1000 trials: %d false alarms, and a real difference found %d times", alarms, found)
	}
}

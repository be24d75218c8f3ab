package logging

import (
	"testing"
	"time"
)

func TestClockFollowsTheSecond(t *testing.T) {
	var c clock
	start := time.Date(2026, 12, 31, 23, 59, 59, 0, time.UTC)
	for _, step := range []struct {
		after time.Duration
		want  string
	}{
		{0, `"2026-12-31T23:59:59Z"`},
		{999 * time.Millisecond, `"2026-12-31T23:59:59Z"`},
		{time.Second, `"2027-01-01T00:00:00Z"`},
		{-time.Hour, `"2026-12-31T22:59:59Z"`},
	} {
		if got := string(c.format(start.Add(step.after))); got != step.want {
			t.Errorf("after %v: got %s, want %s", step.after, got, step.want)
		}
	}
}

func TestAppendMilliseconds(t *testing.T) {
	for d, want := range map[time.Duration]string{
		0: "0.000", 7 * time.Microsecond: "0.007", 2452999: "2.452", time.Hour + 50*time.Microsecond: "3600000.050",
	} {
		if got := string(AppendMilliseconds(nil, d)); got != want {
			t.Errorf("%v: got %s, want %s", d, got, want)
		}
	}
}

package config

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Duration is a length of time, written as 90s, 1h30m or 7d.
type Duration time.Duration

const day = 24 * time.Hour

var (
	durationTerm = regexp.MustCompile(`^(\d+(?:\.\d+)?)([a-zµ]+)`)
	capitalM     = regexp.MustCompile(`^\s*[\d.]*\s*M\s*$`)
)

// timeUnit returns the length of a unit, or 0 if there is none of that name.
func timeUnit(name string) time.Duration {
	switch name {
	case "ns":
		return time.Nanosecond
	case "us", "µs":
		return time.Microsecond
	case "ms":
		return time.Millisecond
	case "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return day
	case "w", "week", "weeks":
		return 7 * day
	}
	return 0
}

// UnmarshalText reads a duration. "never" and "off" are zero.
func (d *Duration) UnmarshalText(text []byte) error {
	rest, err := quantity(string(text))
	if err != nil {
		return err
	}
	if capitalM.Match(text) {
		return fmt.Errorf("%q is ambiguous: M may be minutes or months; use min or d", text)
	}
	if rest == "0" || rest == "never" || rest == "off" {
		*d = 0
		return nil
	}
	total := new(big.Rat)
	for more := true; more; more = rest != "" {
		m := durationTerm.FindStringSubmatch(rest)
		if m == nil || timeUnit(m[2]) == 0 {
			return fmt.Errorf("%q is not a duration; give each number a unit, as in 90s, 1h30m or 7d", text)
		}
		term, _ := new(big.Rat).SetString(m[1])
		total.Add(total, term.Mul(term, big.NewRat(int64(timeUnit(m[2])), 1)))
		rest = rest[len(m[0]):]
	}
	nanoseconds := new(big.Int).Quo(total.Num(), total.Denom())
	if !nanoseconds.IsInt64() {
		return fmt.Errorf("%q is too long", text)
	}
	*d = Duration(nanoseconds.Int64())
	return nil
}

// String writes the duration as UnmarshalText reads it.
func (d Duration) String() string {
	t := time.Duration(d)
	if t > 0 && t%day == 0 {
		return strconv.FormatInt(int64(t/day), 10) + "d"
	}
	s := t.String()
	if strings.HasSuffix(s, "m0s") {
		s = strings.TrimSuffix(s, "0s")
	}
	if strings.HasSuffix(s, "h0m") {
		s = strings.TrimSuffix(s, "0m")
	}
	return s
}

// MarshalText returns the form that String gives.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// Rate is a number of events in a period, written as 60/min or 5/10s. The zero
// Rate is "off".
type Rate struct {
	Count int
	Per   time.Duration
}

// UnmarshalText reads a rate.
func (r *Rate) UnmarshalText(text []byte) error {
	word, err := quantity(string(text))
	if err != nil {
		return err
	}
	if word == "off" || word == "0" {
		*r = Rate{}
		return nil
	}
	countText, period, _ := strings.Cut(word, "/")
	if timeUnit(period) != 0 {
		period = "1" + period
	}
	var per Duration
	count, err := strconv.Atoi(countText)
	if err != nil || count <= 0 || per.UnmarshalText([]byte(period)) != nil || per == 0 {
		return fmt.Errorf("%q is not a rate; write it as 60/min, 5/10s or off", text)
	}
	*r = Rate{Count: count, Per: time.Duration(per)}
	return nil
}

// String writes the rate as UnmarshalText reads it.
func (r Rate) String() string {
	if r == (Rate{}) {
		return "off"
	}
	period := Duration(r.Per).String()
	for _, unit := range []string{"s", "min", "h", "day"} {
		if r.Per == timeUnit(unit) {
			period = unit
		}
	}
	return strconv.Itoa(r.Count) + "/" + period
}

// MarshalText returns the form that String gives.
func (r Rate) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// Package bytesize writes sizes as people write them in a config file.
package bytesize

import "strconv"

var units = [...]struct {
	name  string
	bytes int64
}{
	{"TiB", 1 << 40}, {"TB", 1e12}, {"GiB", 1 << 30}, {"GB", 1e9},
	{"MiB", 1 << 20}, {"MB", 1e6}, {"KiB", 1 << 10}, {"kB", 1e3},
}

// Format writes n exactly, in the largest unit that needs at most two decimals:
// "20 MB", "2.5 MiB" or "1001 B".
func Format(n int64) string {
	for _, u := range units {
		if hundredths := n % u.bytes * 100; n >= u.bytes && hundredths%u.bytes == 0 {
			fraction := strconv.FormatFloat(float64(hundredths/u.bytes)/100, 'f', -1, 64)
			return strconv.FormatInt(n/u.bytes, 10) + fraction[1:] + " " + u.name
		}
	}
	return strconv.FormatInt(n, 10) + " B"
}

// Describe writes a limit for an error: "20 MB (20000000 bytes)" or "1001 bytes".
func Describe(n int64) string {
	count := strconv.FormatInt(n, 10)
	if short := Format(n); short != count+" B" {
		return short + " (" + count + " bytes)"
	}
	return count + " bytes"
}

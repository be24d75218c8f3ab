package config

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

// Size is a number of bytes, written as 1024, 10MB or 2.5 MiB.
type Size int64

var sizeSyntax = regexp.MustCompile(`^(\d+(?:\.\d+)?|\.\d+)([a-z]*)$`)

// UnmarshalText reads a size. kB, MB and GB count in thousands, and KiB, MiB
// and GiB in 1,024s, in any letter case.
func (s *Size) UnmarshalText(text []byte) error {
	word, err := quantity(string(text))
	if err != nil {
		return err
	}
	m := sizeSyntax.FindStringSubmatch(word)
	if m == nil {
		return fmt.Errorf("%q is not a size; write it as 1024, 10MB or 2.5 MiB", text)
	}
	number, unitName := m[1], m[2]
	if unitName == "byte" || unitName == "bytes" {
		unitName = "b"
	}
	unit, err := humanize.ParseBytes("1" + unitName)
	if err != nil {
		return fmt.Errorf("%q has an unknown unit; use B, kB, MB, GB, TB, KiB, MiB, GiB or TiB", text)
	}
	if unit == 1 && strings.Contains(number, ".") {
		return fmt.Errorf("%q is not a whole number of bytes; drop the point or add a unit such as MiB", text)
	}
	// In floating point, 8.2MB would come out one byte short.
	exact, _ := new(big.Rat).SetString(number)
	exact.Mul(exact, new(big.Rat).SetUint64(unit))
	bytes := new(big.Int).Quo(exact.Num(), exact.Denom())
	if !bytes.IsInt64() {
		return fmt.Errorf("%q is too large", text)
	}
	*s = Size(bytes.Int64())
	return nil
}

// String writes the size exactly, in the largest unit that fits it.
func (s Size) String() string {
	units := []struct {
		name  string
		bytes Size
	}{
		{"TiB", 1 << 40}, {"TB", 1e12}, {"GiB", 1 << 30}, {"GB", 1e9},
		{"MiB", 1 << 20}, {"MB", 1e6}, {"KiB", 1 << 10}, {"kB", 1e3},
	}
	for _, u := range units {
		if s >= u.bytes && s%(u.bytes/2) == 0 {
			return strconv.FormatFloat(float64(s/(u.bytes/2))/2, 'f', -1, 64) + " " + u.name
		}
	}
	return strconv.FormatInt(int64(s), 10) + " B"
}

// MarshalText returns the form that String gives.
func (s Size) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

var spacedDigits = regexp.MustCompile(`[\d.][\s\p{Zs}]+[\d.]`)

// quantity returns a number and its unit in lower case without spaces or
// underscores, and refuses the spellings that have no single meaning.
func quantity(text string) (string, error) {
	word := strings.ToLower(strings.Join(strings.Fields(text), ""))
	switch {
	case strings.HasPrefix(word, "-"):
		return "", fmt.Errorf("%q is negative", text)
	case strings.Contains(word, ","):
		return "", fmt.Errorf("%q is ambiguous: a comma may mark decimals or thousands; write 1.5 or 1500", text)
	case spacedDigits.MatchString(text):
		return "", fmt.Errorf("%q has a space inside a number", text)
	}
	return strings.ReplaceAll(word, "_", ""), nil
}

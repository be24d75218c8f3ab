package bytesize

import (
	"math"
	"testing"
)

func TestSizesReadAsTheyWereWritten(t *testing.T) {
	for n, want := range map[int64]string{
		0: "0 B", 1001: "1001 B", 1000: "1 kB", 1024: "1 KiB", 20e6: "20 MB", 1.6e6: "1.6 MB", 8.2e6: "8.2 MB", 1.05e9: "1.05 GB",
		5 << 19: "2.5 MiB", 5 << 18: "1.25 MiB", 640 << 10: "640 KiB", 5 << 40: "5 TiB", math.MaxInt64: "9223372036854775807 B",
	} {
		if got := Format(n); got != want {
			t.Errorf("Format(%d) = %q, want %q", n, got, want)
		}
	}
	for n, want := range map[int64]string{20e6: "20 MB (20000000 bytes)", 999: "999 bytes"} {
		if got := Describe(n); got != want {
			t.Errorf("Describe(%d) = %q, want %q", n, got, want)
		}
	}
}

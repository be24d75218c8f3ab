package directmem

import (
	"bytes"
	"math/rand/v2"
	"runtime"
	"testing"
)

func TestCopyAtEveryAlignment(t *testing.T) {
	src := make([]byte, 5000)
	rand.NewChaCha8([32]byte{}).Read(src)
	for at := range 70 {
		for _, n := range []int{0, 1, 1023, 1024, 1025, 1024 + at, 4096} {
			got, want := make([]byte, 4200), make([]byte, 4200)
			if copied := Copy(got[at:at+n], src[at/2:]); copied != copy(want[at:at+n], src[at/2:]) || !bytes.Equal(got, want) {
				t.Fatalf("%d bytes at %d were copied wrongly", n, at)
			}
		}
	}
}

func TestBuffersAreBoundedAndApart(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux writes directly")
	}
	for range 2 {
		var all []Buffer
		size := 0
		for b := Take(Unit); b.B != nil; b = Take(Unit << (len(all) % 5)) {
			copy(b.B, bytes.Repeat([]byte{byte(len(all))}, len(b.B)))
			all, size = append(all, b), size+len(b.B)
		}
		if size > total || size < total-2*Max {
			t.Errorf("%d bytes were taken", size)
		}
		for i, b := range all {
			if bytes.Count(b.B, []byte{byte(i)}) != len(b.B) {
				t.Fatalf("buffer %d shares memory with another", i)
			}
			Give(b)
		}
	}
}

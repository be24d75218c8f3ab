package crc32c

import (
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"testing"
)

func random(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func TestEqualsStandardLibrary(t *testing.T) {
	data, rng := random(1<<20), rand.New(rand.NewPCG(3720, 32))
	check := func(from, size int) {
		t.Helper()
		before, p := rng.Uint32(), data[from:from+size]
		if got, want := Update(before, p), crc32.Update(before, table, p); got != want {
			t.Fatalf("%d bytes from %d after %08x: got %08x, want %08x", size, from, before, got, want)
		}
	}
	for from := range 64 {
		for size := range 2700 {
			check(from, size)
		}
		check(from, len(data)-from)
		check(from, rng.IntN(len(data)-from))
	}
}

func TestCombine(t *testing.T) {
	data := random(100_000)
	for _, cut := range []int{0, 1, 7, 4096, 34_464, len(data) - 1, len(data)} {
		first, second := crc32.Checksum(data[:cut], table), crc32.Checksum(data[cut:], table)
		if got, want := Combine(first, second, int64(len(data)-cut)), crc32.Checksum(data, table); got != want {
			t.Errorf("cut at %d: %08x, want %08x", cut, got, want)
		}
	}
}

func BenchmarkUpdate(b *testing.B) {
	standard := func(crc uint32, p []byte) uint32 { return crc32.Update(crc, table, p) }
	for _, size := range []int{2 << 10, 4 << 10, 512 << 10} {
		data := random(size + 1)[1:]
		for _, impl := range []struct {
			name   string
			update func(uint32, []byte) uint32
		}{{"stdlib", standard}, {"sluice", Update}} {
			b.Run(fmt.Sprintf("size=%d/impl=%s", size, impl.name), func(b *testing.B) {
				b.SetBytes(int64(size))
				for b.Loop() {
					impl.update(0, data)
				}
			})
		}
	}
}

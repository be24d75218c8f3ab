package scan

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

// needleSizes lie on both sides of each size at which a kernel changes its way.
var needleSizes = []int{1, 2, 3, 4, 8, 15, 16, 17, 31, 32, 33, 41, 63, 64, 65, 73, 96, 97, 128, 129, 255, 256}

func seeded() *rand.Rand { return rand.New(rand.NewPCG(7578, 2046)) }

// fill draws from the first few byte values, so that candidates are frequent.
func fill(rng *rand.Rand, b []byte, values int) []byte {
	for i := range b {
		b[i] = byte(rng.IntN(values))
	}
	return b
}

var allKernels = kernels()

func agree(t *testing.T, data, needle []byte) {
	want := bytes.Index(data, needle)
	for _, k := range allKernels {
		if got := k.index(data, needle); got != want {
			t.Helper()
			t.Fatalf("%s: got %d, want %d\nneedle %x\ndata of %d bytes %.600x", k, got, want, needle, len(data), data)
		}
	}
}

func TestEveryAlignmentAndLength(t *testing.T) {
	rng := seeded()
	for _, n := range needleSizes {
		for align := range block {
			values := []int{2, 5, 256}[(align+n)%3]
			needle := fill(rng, make([]byte, n), values)
			clean := fill(rng, make([]byte, n+3*block+lane), values)
			buf := make([]byte, 1024)[align:] // an allocation of this size is aligned to it
			for size := range len(clean) + 1 {
				data := buf[:size]
				copy(buf, clean)
				if size >= n {
					// One time in four, the needle ends just past the slice.
					copy(buf[[]int{size - n, size - n + 1, rng.IntN(size - n + 1), size}[rng.IntN(4)]:], needle)
				}
				agree(t, data, needle)
			}
		}
	}
}

func TestNeedleAtEveryOffset(t *testing.T) {
	rng := seeded()
	for n := 1; n <= 256; n++ {
		needle := fill(rng, make([]byte, n), 255)
		clean := bytes.Repeat([]byte{255}, n+3*block)
		for at := range len(clean) - n + 1 {
			data := bytes.Clone(clean)
			copy(data[at:], needle)
			agree(t, data, needle)
		}
	}
}

// Index checks what a kernel returns, which would hide a kernel that compares
// too little and is merely slow.
func TestKernelComparesEveryByte(t *testing.T) {
	rng := seeded()
	for _, n := range needleSizes {
		needle := fill(rng, make([]byte, n), 255)
		for wrong := range n {
			data := bytes.Repeat([]byte{255}, 2*n+3*block)
			copy(data[5:], needle)
			data[5+wrong] = 255
			want := n + block
			copy(data[want:], needle)
			for _, k := range allKernels {
				s := prepared(needle)
				s.budget = maxBudget
				if got := k.find(&s, data); got != want {
					t.Fatalf("%s, needle of %d with byte %d wrong: got %d, want %d", k, n, wrong, got, want)
				}
			}
		}
	}
}

func TestKernelStopsWhenBudgetIsSpent(t *testing.T) {
	needle := []byte(delimiter)
	miss := bytes.Clone(needle)
	miss[10] = '!'
	data := bytes.Repeat(miss, 100)
	for _, k := range allKernels {
		s := prepared(needle)
		if got := k.find(&s, data); got < 0 || got%len(miss) != 0 || got >= firstBudget*len(miss) {
			t.Errorf("%s: got %d, want one of the first %d near misses", k, got, firstBudget)
		}
	}
}

func TestEachKindOfBody(t *testing.T) {
	rng := seeded()
	needle := []byte(delimiter)
	for _, body := range bodies(32 << 10) {
		t.Run(body.name, func(t *testing.T) {
			agree(t, body.data, needle)
			for range 30 {
				data := bytes.Clone(body.data)
				copy(data[rng.IntN(len(data)):], needle)
				agree(t, data, needle)
			}
		})
	}
}

func TestIndexDoesNotAllocate(t *testing.T) {
	data, needle := make([]byte, 4096), []byte(delimiter)
	if n := testing.AllocsPerRun(10, func() { Index(data, needle) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzIndex(f *testing.F) {
	for _, body := range bodies(300) {
		f.Add(append(body.data, delimiter...), []byte(delimiter))
	}
	f.Add(bytes.Repeat([]byte("ab"), 100), []byte("abb"))
	f.Fuzz(agree)
}

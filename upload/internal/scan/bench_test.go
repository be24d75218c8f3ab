package scan

import (
	"bytes"
	"fmt"
	"io"
	"mime/multipart"
	"strings"
	"testing"
)

const (
	boundary  = "----WebKitFormBoundary7MA4YWxkTrZu0gW4"
	delimiter = "--" + boundary
)

type body struct {
	name string
	data []byte
}

// bodies returns each kind of content. None holds the delimiter.
func bodies(size int) []body {
	rng := seeded()
	repeat := func(piece func() string) []byte {
		var b []byte
		for len(b) < size {
			b = append(b, piece()...)
		}
		return b[:size]
	}
	miss := func(at int) string { return "\r\n" + delimiter[:at] + "!" + delimiter[at+1:] }
	n := len(delimiter)
	return []body{
		{"random", fill(rng, make([]byte, size), 256)},
		{"csv", repeat(func() string {
			return fmt.Sprintf("%d,%d,item-%d,%.2f\r\n", rng.IntN(2000)-1000, rng.Int32(), rng.IntN(1000), rng.Float64()*1e3)
		})},
		{"miss-last", repeat(func() string { return miss(n - 1) })},
		{"miss-middle", repeat(func() string { return miss(n / 2) })},
		{"miss-anywhere", repeat(func() string { return miss(1 + rng.IntN(n-2)) })},
		{"prefixes", repeat(func() string { return "\r\n" + delimiter[:1+rng.IntN(n-1)] })},
		{"shuffled", repeat(func() string { return string(delimiter[[]int{0, 1, n - 1}[rng.IntN(3)]]) })},
		{"newlines", bytes.Repeat([]byte("\n"), size)},
		{"dashes", bytes.Repeat([]byte("-"), size)},
	}
}

// Compare the scanners with: benchstat -col /scanner
func BenchmarkIndex(b *testing.B) {
	needle := []byte(delimiter)
	for _, size := range []int{4 << 10, 256 << 10, 512 << 10} {
		for _, body := range bodies(size) {
			run := func(scanner string, index func(data, needle []byte) int) {
				b.Run(fmt.Sprintf("size=%dKiB/data=%s/scanner=%s", size>>10, body.name, scanner), func(b *testing.B) {
					b.SetBytes(int64(size))
					for b.Loop() {
						if i := index(body.data, needle); i != -1 {
							b.Fatalf("found a delimiter at %d", i)
						}
					}
				})
			}
			run("mime", func(data, _ []byte) int { return mimeIndex(b, data) })
			run("bytes", bytes.Index)
			for _, k := range allKernels {
				run(string(k), k.index)
			}
		}
	}
}

// mimeIndex has mime/multipart look for the delimiter in data.
func mimeIndex(b *testing.B, data []byte) int {
	form := io.MultiReader(
		strings.NewReader("--"+boundary+"\r\n\r\n"), bytes.NewReader(data), strings.NewReader("\r\n"+delimiter+"--\r\n"))
	part, err := multipart.NewReader(form, boundary).NextRawPart()
	if err != nil {
		b.Fatal(err)
	}
	n, err := io.Copy(io.Discard, part)
	if err != nil {
		b.Fatal(err)
	}
	if int(n) == len(data) {
		return -1
	}
	return int(n)
}

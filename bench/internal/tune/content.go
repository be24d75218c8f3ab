package tune

import (
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
)

// kind is a type of file that can be made up: a head that is sniffed as that
// type, and filler.
type kind struct {
	head string
	// row is the format of the filler's lines, for three numbers. Without it the
	// filler is random, as the content of compressed formats is.
	row string
}

// kinds are in order of preference.
var kinds = []kind{
	{head: "\x00\x00sluice\x00"},
	{head: "\xff\xd8\xff\xe0\x00\x10JFIF\x00"},
	{head: "\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR"},
	{head: "GIF89a"},
	{head: "RIFF\x00\x00\x00\x00WEBPVP8 "},
	{head: "%PDF-1.7\n"},
	{head: "\x00\x00\x00\x18ftypisom\x00\x00\x02\x00isommp41"},
	{head: "\x00\x00\x00\x14ftypqt  \x00\x00\x02\x00qt  "},
	{head: "\x1a\x45\xdf\xa3\x87\x42\x82\x84webm"},
	{head: "\xff\xfb\x90\x00"},
	{head: "RIFF\x00\x00\x00\x00WAVEfmt "},
	{head: "PK\x03\x04\x14\x00"},
	{head: "\x1f\x8b\x08\x00"},
	{head: "id,account,amount\r\n", row: "%d,%d,%d\r\n"},
	{head: "A log\n", row: "request %d of client %d took %d ms\n"},
	{head: "[\n", row: "{\"id\": %d, \"account\": %d, \"amount\": %d},\n"},
	{head: "<?xml version=\"1.0\"?>\n<rows>\n", row: "<row id=\"%d\" account=\"%d\" amount=\"%d\"/>\n"},
}

// open returns the first size bytes of the kind's content, the same each time.
func (k kind) open(size int64) io.Reader {
	source := rand.NewChaCha8([32]byte{})
	var filler io.Reader = source
	if k.row != "" {
		filler = &rows{format: k.row, random: rand.New(source)}
	}
	return io.LimitReader(io.MultiReader(strings.NewReader(k.head), filler), size)
}

// rows is endless text that compresses about as a table of figures does.
type rows struct {
	format  string
	random  *rand.Rand
	count   int
	pending []byte
}

func (r *rows) Read(p []byte) (int, error) {
	for len(r.pending) < len(p) {
		r.count++
		r.pending = fmt.Appendf(r.pending, r.format, r.count, r.random.IntN(1000), r.random.IntN(100_000))
	}
	n := copy(p, r.pending)
	r.pending = append(r.pending[:0], r.pending[n:]...)
	return n, nil
}

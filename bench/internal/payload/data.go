package payload

import (
	"math/rand/v2"
	"strconv"
	"strings"
)

// Boundary has the length and form of Chromium's and Safari's.
const Boundary = "----WebKitFormBoundary7MA4YWxkTrZu0gW"

// Data is a kind of file content.
type Data string

// The kinds of content, from the easiest for a boundary search to the hardest.
const (
	// Random stands for compressed media and archives.
	Random Data = "random"
	// Photo is Random behind the first bytes of a JPEG file.
	Photo Data = "photo"
	// CSV has short lines that end in CRLF, as a delimiter starts.
	CSV Data = "csv"
	// NearMiss is nothing but delimiters, each with one wrong byte in a random place.
	NearMiss Data = "nearmiss"
)

// Generate returns size bytes, the same on every call.
func (d Data) Generate(size int) []byte {
	source := rand.NewChaCha8([32]byte{})
	random := rand.New(source)
	out := make([]byte, 0, size+128)
	products := strings.Fields("bolt washer hinge bracket spring gasket")
	for len(out) < size {
		switch d {
		case CSV:
			out = strconv.AppendInt(out, int64(len(out)), 10)
			out = append(append(out, ",2026-03-01,"...), products[random.IntN(len(products))]...)
			out = append(strconv.AppendInt(append(out, ','), random.Int64N(100_000), 10), "\r\n"...)
		case NearMiss:
			out = append(out, "\r\n--"+Boundary...)
			out[len(out)-1-random.IntN(len(Boundary))] = '#'
		default:
			out = out[:size]
			_, _ = source.Read(out)
		}
	}
	if d == Photo {
		copy(out, "\xff\xd8\xff\xe0\x00\x10JFIF\x00\x01\x01\x00\x00\x01\x00\x01\x00\x00")
	}
	return out[:size]
}

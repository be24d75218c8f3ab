package storage

import (
	"bytes"
	"encoding/hex"
	"encoding/json"

	"github.com/sluice-gateway/sluice/internal/crc32c"
)

// lineValue is what is stored as a line: a checksum and JSON.
type lineValue interface {
	checkpoint | catalogState | record1
}

// sumLength is the length of a line's head: eight hex digits and a space.
const sumLength = 9

func appendSum(dst, text []byte) []byte {
	sum := crc32c.Update(0, text)
	return append(hex.AppendEncode(dst, []byte{byte(sum >> 24), byte(sum >> 16), byte(sum >> 8), byte(sum)}), ' ')
}

// encodeLine returns v as JSON on one line, after its CRC32C.
func encodeLine[T lineValue](v *T) ([]byte, error) {
	text, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	line := appendSum(make([]byte, 0, sumLength+len(text)+1), text)
	return append(append(line, text...), '\n'), nil
}

// decodeLine reports whether line is whole.
func decodeLine[T lineValue](line []byte, v *T) bool {
	if len(line) < sumLength {
		return false
	}
	text := bytes.TrimRight(line[sumLength:], "\r\n")
	return bytes.Equal(line[:sumLength], appendSum(nil, text)) && json.Unmarshal(text, v) == nil
}

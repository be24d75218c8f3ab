package storage

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/sluice-gateway/sluice/internal/crc32c"
)

// A record file holds one line for each file of a group of commits. While it is
// in staging/ it is the group's journal. meta/<key> is a hard link to it, which
// costs neither an inode nor a sync for each file.
const (
	recordSuffix = ".record"
	// recordSize bounds a record file of several lines, and with that the cost
	// of a lookup and of a copy that does not keep hard links.
	recordSize = 8 << 10
)

// record is one line of a record file.
type record struct {
	Info
	// Staged is the file's name in staging/.
	Staged string `json:"staged,omitempty"`
	// Commit is the Staged of the commit's first file, empty on that one.
	Commit string `json:"commit,omitempty"`
	// Delete marks a line that announces the removal of Key.
	Delete bool `json:"delete,omitempty"`

	file      string // the record file's name in staging/
	described bool   // meta/<key> was linked to that
	published bool   // files/<key> was linked to Staged
}

// sumLength is the length of a line's head: eight hex digits and a space.
const sumLength = 9

func appendSum(dst, text []byte) []byte {
	sum := crc32c.Update(0, text)
	return append(hex.AppendEncode(dst, []byte{byte(sum >> 24), byte(sum >> 16), byte(sum >> 8), byte(sum)}), ' ')
}

// encodeLine returns v as JSON on one line, after its CRC32C.
func encodeLine[T record | checkpoint](v *T) ([]byte, error) {
	text, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	line := appendSum(make([]byte, 0, sumLength+len(text)+1), text)
	return append(append(line, text...), '\n'), nil
}

// decodeLine reports whether line is whole.
func decodeLine[T record | checkpoint](line []byte, v *T) bool {
	if len(line) < sumLength {
		return false
	}
	text := bytes.TrimRight(line[sumLength:], "\r\n")
	return bytes.Equal(line[:sumLength], appendSum(nil, text)) && json.Unmarshal(text, v) == nil
}

func decodeRecord(line []byte) (r record, ok bool) {
	// Recovery turns Key and Staged into paths.
	ok = decodeLine(line, &r) && CheckKey(r.Key) == nil && r.Size >= 0 &&
		(r.Delete || CheckKey(r.Staged) == nil && !strings.Contains(r.Staged, "/"))
	return r, ok
}

// parseRecords returns the lines of a record file that are whole.
func parseRecords(data []byte) []record {
	var records []record
	for line := range bytes.Lines(data) {
		if r, ok := decodeRecord(line); ok {
			records = append(records, r)
		}
	}
	return records
}

// findInfo returns the Info of key or, failing that, of a key that is the same
// name on a volume that folds case.
func findInfo(data []byte, key string) (Info, error) {
	quoted, _ := json.Marshal(key) // a string always encodes
	for line := range bytes.Lines(data) {
		if bytes.Contains(line, quoted) {
			if r, ok := decodeRecord(line); ok && !r.Delete && r.Key == key {
				return r.Info, nil
			}
		}
	}
	var found *Info
	folded := foldKey(key)
	for _, r := range parseRecords(data) {
		if !r.Delete && (r.Key == key || found == nil && foldKey(r.Key) == folded) {
			found = &r.Info
		}
	}
	if found == nil {
		return Info{}, fmt.Errorf("%w: the metadata of %q cannot be read", ErrDamaged, key)
	}
	return *found, nil
}

// foldKey maps keys that differ only in case or Unicode form to one string.
func foldKey(key string) string { return norm.NFC.String(cases.Fold().String(key)) }

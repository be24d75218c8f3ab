package storage

import (
	"bytes"
	"encoding/json"
	"fmt"
)

// Format 1 has no catalog. A record file holds one line for each file of a group
// of commits, and meta/<key> is a hard link to it. While it is also in staging/,
// it is the journal of a group that may not have ended.
const (
	metaDir      = "meta"
	recordSuffix = ".record"
)

// record1 is one line of a record file.
type record1 struct {
	Info
	// Staged is the file's name in staging/.
	Staged string `json:"staged,omitempty"`
	// Commit is the Staged of the commit's first file, empty on that one.
	Commit string `json:"commit,omitempty"`
	// Delete marks a line that announces the removal of Key.
	Delete bool `json:"delete,omitempty"`
}

func decodeRecord(line []byte) (r record1, ok bool) {
	// Recovery turns Key and Staged into paths.
	ok = decodeLine(line, &r) && CheckKey(r.Key) == nil && r.Size >= 0 &&
		(r.Delete || isStagedName(r.Staged))
	return r, ok
}

// parseRecords returns the lines of a record file that are whole.
func parseRecords(data []byte) []record1 {
	var records []record1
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

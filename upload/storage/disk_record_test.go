package storage

import (
	"bytes"
	"path/filepath"
	"slices"
	"testing"
)

const sampleRecord = `{"key":"a/é.txt","name":"é","size":5,"created":"2026-01-02T03:04:05Z","staged":"x-1"}`

func withSum(text []byte) []byte { return slices.Concat(appendSum(nil, text), text, []byte("\n")) }

func TestDamagedLineIsNoRecord(t *testing.T) {
	line := withSum([]byte(sampleRecord))
	if got := parseRecords(line); len(got) != 1 || got[0].Key != "a/é.txt" {
		t.Fatalf("got %+v", got)
	}
	for i := range len(line) - 1 {
		flipped := slices.Clone(line)
		flipped[i] ^= 1
		if len(parseRecords(flipped))+len(parseRecords(line[:i])) != 0 {
			t.Errorf("a line that is changed or cut at byte %d was accepted", i)
		}
	}
}

func FuzzStoredMetadata(f *testing.F) {
	for _, seed := range []string{
		sampleRecord, `{"key":"a","delete":true}`, `{"key":"../a","staged":"x"}`, `{"key":"a","staged":"../x"}`,
		`{"size":3,"released":true,"state":"aGk="}`, `{"key":"\u0061","size":-1,"staged":"x"}`, "null", "",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		// With a right sum too, which the fuzzer would not find.
		for _, data := range [][]byte{text, withSum(text)} {
			for _, r := range parseRecords(data) {
				if CheckKey(r.Key) != nil || r.Size < 0 || !r.Delete && (r.Staged != filepath.Base(r.Staged) || r.Staged == "..") {
					t.Fatalf("accepted %+v", r)
				}
				if info, err := findInfo(data, r.Key); !r.Delete && (err != nil || info.Key != r.Key) {
					t.Fatalf("findInfo(%q) = %+v, %v", r.Key, info, err)
				}
				roundTrip(t, &r)
			}
			if c := new(checkpoint); decodeLine(data, c) {
				roundTrip(t, c)
			}
		}
	})
}

func roundTrip[T lineValue](t *testing.T, v *T) {
	line, err := encodeLine(v)
	if err != nil {
		return // a time zone that JSON reads but does not write
	}
	var again T
	if !decodeLine(line, &again) || bytes.Count(line, []byte("\n")) != 1 {
		t.Fatalf("cannot read back %q", line)
	}
	if second, _ := encodeLine(&again); !bytes.Equal(line, second) {
		t.Fatalf("%q came back as %q", line, second)
	}
}

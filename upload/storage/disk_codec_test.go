package storage

import (
	"bufio"
	"bytes"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

func FuzzJournalChange(f *testing.F) {
	r := &fileRecord{Info: Info{Key: "a/b", Name: "é", Size: 2, Created: time.Unix(1, 2).UTC()}, sum: 7, summed: true}
	for _, s := range []step{{putInline, r, "", []byte("hi")}, {putStaged, r, "x-1", nil}, {putStaged, r, "../x", nil}, {unlink, r, "", nil}} {
		f.Add(slices.Concat((&change{id: "x-2", steps: []step{s, s}}).parts()...))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, _ := nextRecord(bufio.NewReader(bytes.NewReader(data))); r != nil && CheckKey(r.Key) != nil {
			t.Fatalf("salvaged %+v", r)
		}
		in := decoder{rest: data}
		c := in.change()
		if in.failed {
			return
		}
		for _, s := range c.steps {
			if CheckKey(s.file.Key) != nil || s.action == putStaged && s.staged != filepath.Base(s.staged) {
				t.Fatalf("accepted %+v", s)
			}
		}
		encoded := slices.Concat(c.parts()...)
		if again := (&decoder{rest: encoded}).change(); !bytes.Equal(slices.Concat(again.parts()...), encoded) {
			t.Fatalf("%+v came back as %+v", c, again)
		}
	})
}

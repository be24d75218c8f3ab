package control

import (
	"bytes"
	"encoding/gob"
	"io"
	"net"
	"testing"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// FuzzCalls sends a call that is well formed, and then bytes that may not be.
func FuzzCalls(f *testing.F) {
	disk, err := storage.OpenDisk(f.TempDir(), storage.DiskOptions{NoSync: true})
	if err != nil {
		f.Fatal(err)
	}
	defer disk.Close()
	w, err := disk.Create(f.Context(), storage.Hint{})
	if err == nil {
		err = disk.Commit(f.Context(), &storage.Entry{Writer: w, Info: storage.Info{Key: "a/b", ID: storage.NewID()}})
	}
	if err != nil {
		f.Fatal(err)
	}
	var more bytes.Buffer
	_ = gob.NewEncoder(&more).Encode(request{Call: "stat"})
	for _, call := range []string{"stat", "find", "remove", "verify", "list", "files", "usage", "partials", "open", "open partial", "open range"} {
		f.Add(call, "a/b", "../sluice-format", more.Bytes())
	}
	f.Fuzz(func(t *testing.T, call, key, id string, rest []byte) {
		near, far := net.Pipe()
		ended := make(chan struct{})
		go func() {
			defer close(ended)
			converse(t.Context(), far, "place", lender{disk}.handle)
		}()
		in, out := gob.NewDecoder(near), gob.NewEncoder(near)
		for _, req := range []request{{Version: version, Place: "place"}, {Call: call, Key: key, ID: id, Query: storage.Query{After: storage.Cursor{Key: key}}}} {
			_ = out.Encode(req)
			for ended := false; !ended; {
				var r reply
				if err := in.Decode(&r); err != nil {
					t.Fatalf("the answer has no end: %v", err)
				} else if ended = r.End; len(r.Data) > 0 {
					t.Errorf("the store has only an empty file, and gives %q", r.Data)
				}
			}
		}
		go io.Copy(io.Discard, near)
		_, _ = near.Write(rest)
		_ = near.Close()
		<-ended
		if _, err := disk.Stat(t.Context(), "a/b"); err != nil {
			t.Errorf("without its id, the file was removed: %v", err)
		}
	})
}

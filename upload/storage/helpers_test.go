package storage_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"go.uber.org/goleak"

	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/internal/crashfs"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// root is where a store lives on the file-system double.
const root = "/srv/data"

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, dir string, opts storage.DiskOptions) *storage.Disk {
	t.Helper()
	d, err := storage.OpenDisk(dir, opts)
	ok(t, err)
	t.Cleanup(func() { d.Close() })
	return d
}

func openOn(t testing.TB, fsys *crashfs.FS) *storage.Disk {
	t.Helper()
	d, err := storage.OpenDiskOn(fsys, root, storage.DiskOptions{})
	ok(t, err)
	t.Cleanup(func() { d.Close() })
	return d
}

func stage(t testing.TB, d *storage.Disk, key, text string) *storage.Entry {
	t.Helper()
	w, err := d.Create(t.Context(), storage.Hint{})
	ok(t, err)
	_, err = io.WriteString(w, text)
	ok(t, err)
	return &storage.Entry{Writer: w, Info: storage.Info{Key: key}}
}

// put stores text and returns the key that it got.
func put(t testing.TB, d *storage.Disk, key, text string) string {
	t.Helper()
	entry := stage(t, d, key, text)
	ok(t, d.Commit(t.Context(), entry))
	return entry.Info.Key
}

func readAll[R io.ReadCloser](t testing.TB, r R, err error) []byte {
	t.Helper()
	ok(t, err)
	defer r.Close()
	data, err := io.ReadAll(r)
	ok(t, err)
	return data
}

func wantFile(t testing.TB, d *storage.Disk, key, want string) {
	t.Helper()
	r, _, err := d.Open(t.Context(), key)
	if got := readAll(t, r, err); !bytes.Equal(got, []byte(want)) {
		t.Fatalf("%s holds %d bytes %.40q, want %d bytes %.40q", key, len(got), got, len(want), want)
	}
}

func keys(t testing.TB, d *storage.Disk, dir string) []string {
	t.Helper()
	var keys []string
	for info, err := range d.List(t.Context(), dir) {
		ok(t, err)
		keys = append(keys, info.Key)
	}
	slices.Sort(keys)
	return keys
}

// tree returns the names below dir, of directories too.
func tree(t testing.TB, dir string) []string {
	t.Helper()
	var names []string
	ok(t, filepath.WalkDir(dir, func(path string, _ os.DirEntry, err error) error {
		if path != dir {
			names = append(names, filepath.ToSlash(path[len(dir)+1:]))
		}
		return err
	}))
	return names
}

func wantStrings(t testing.TB, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("%s: got %q, want %q", what, got, want)
	}
}

// failing returns a hook that fails every call of the given operations.
func failing(err error, ops ...string) func(op, path string) error {
	return func(op, _ string) error {
		if slices.Contains(ops, op) {
			return err
		}
		return nil
	}
}

// commitAsGroup commits each key on its own, all in one group.
func commitAsGroup(t *testing.T, d *storage.Disk, keys ...string) (got []string, err error) {
	got, errs := make([]string, len(keys)), make([]error, len(keys))
	var calls []func()
	for i, key := range keys {
		entry := stage(t, d, key, key)
		calls = append(calls, func() {
			errs[i] = d.Commit(t.Context(), entry)
			got[i] = entry.Info.Key
		})
	}
	d.AsOneGroup(calls...)
	return got, errors.Join(errs...)
}

func numbered(prefix string, n int) (keys []string) {
	for i := range n {
		keys = append(keys, fmt.Sprint(prefix, i))
	}
	return keys
}

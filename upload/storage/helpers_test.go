package storage_test

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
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
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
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

// findings returns what Check finds, as sorted "problem key".
func findings(t testing.TB, d *storage.Disk, opts storage.CheckOptions) (found []string) {
	t.Helper()
	for f, err := range d.Check(background, opts) {
		ok(t, err)
		found = append(found, strings.TrimSpace(fmt.Sprint(f.Problem, " ", f.Info.Key)))
	}
	slices.Sort(found)
	return found
}

// logTo returns options with a logger that writes to log.
func logTo(log io.Writer) storage.DiskOptions {
	return storage.DiskOptions{Logger: slog.New(slog.NewTextHandler(log, nil))}
}

// putInfo stores text under info, and returns it as Commit completed it.
func putInfo(t testing.TB, d *storage.Disk, info storage.Info, text string) storage.Info {
	t.Helper()
	entry := stage(t, d, info.Key, text)
	entry.Info = info
	ok(t, d.Commit(t.Context(), entry))
	return entry.Info
}

func wantInfo(t testing.TB, d *storage.Disk, want storage.Info) {
	t.Helper()
	if got, err := d.Stat(t.Context(), want.Key); err != nil || got != want {
		t.Fatalf("got %+v and %v, want %+v", got, err, want)
	}
}

func wantUsage(t testing.TB, d *storage.Disk, owner string, files, bytes int64) {
	t.Helper()
	usage, err := d.Usage(t.Context(), owner)
	ok(t, err)
	for _, u := range usage {
		files, bytes = files-u.Files, bytes-u.Bytes
	}
	if files != 0 || bytes != 0 {
		t.Fatalf("%s's usage of %+v is short of %d files and %d bytes", owner, usage, files, bytes)
	}
}

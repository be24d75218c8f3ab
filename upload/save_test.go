package upload

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// saveCheck ends a test of saving on any error.
type saveCheck struct{ *testing.T }

func (t saveCheck) must(err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (t saveCheck) stat(path string) fs.FileInfo {
	t.Helper()
	f, err := os.Open(path) // on Windows, os.Stat would look the identity up later, by path
	t.must(err)
	defer f.Close()
	info, err := f.Stat()
	t.must(err)
	return info
}

func (t saveCheck) holds(f *File, want []byte) {
	t.Helper()
	r, err := f.Open()
	t.must(err)
	defer r.Close()
	if got, err := io.ReadAll(r); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read %d bytes, %v; want the %d that were saved", len(got), err, len(want))
	}
}

func (t saveCheck) entries(dir string, want int) {
	t.Helper()
	if got, err := os.ReadDir(dir); err != nil || len(got) != want {
		t.Fatalf("%s holds %v, %v; want %d entries", dir, got, err, want)
	}
}

func (t saveCheck) spool(dir string, data []byte) *File {
	path := filepath.Join(dir, storage.NewID()+".upload")
	t.must(os.WriteFile(path, data, 0o600))
	f := NewTempFile(path, int64(len(data)))
	f.Name = "a.txt"
	return f
}

// spoolDirs returns a directory on the volume of TempDir and, where the system
// has one, a directory on another.
func (t saveCheck) spoolDirs() (dirs []string) {
	dirs = []string{t.TempDir()}
	other, err := os.MkdirTemp("/dev/shm", "sluice-test")
	if err == nil {
		t.Cleanup(func() { os.RemoveAll(other) })
		probe := t.spool(other, nil)
		defer probe.Close()
		if os.Link(probe.TempPath(), filepath.Join(t.TempDir(), "probe")) != nil {
			return append(dirs, other)
		}
	}
	t.Log("there is no second volume to save from")
	return dirs
}

func TestSaveMovesOrCopies(tt *testing.T) {
	t, data := saveCheck{tt}, bytes.Repeat([]byte("0123456789"), 100_000)
	for volume, spoolDir := range t.spoolDirs() {
		f, dir := t.spool(spoolDir, data), t.TempDir()
		before := t.stat(f.TempPath())
		path, err := f.Save(filepath.Join(dir, "a.txt"))
		t.must(err)
		if moved := os.SameFile(before, t.stat(path)); moved != (volume == 0) || f.TempPath() != "" {
			t.Errorf("volume %d: moved is %v, the temporary path %q", volume, moved, f.TempPath())
		}
		t.entries(spoolDir, 0)
		t.entries(dir, 1)

		again, err := f.Save(path)
		t.must(err)
		if ok, _ := filepath.Match("a_????????.txt", filepath.Base(again)); !ok || os.SameFile(t.stat(path), t.stat(again)) {
			t.Errorf("the second save gave %s", again)
		}
		t.must(f.Close())
		t.holds(f, data)
		t.holds(NewTempFile(again, 0), data)
	}
}

func TestSaveGivesTheSamePermissions(tt *testing.T) {
	if runtime.GOOS == "windows" {
		tt.Skip("Windows has no permission bits")
	}
	t := saveCheck{tt}
	for options, want := range map[SaveOptions][2]fs.FileMode{
		{}: {0o644, 0o755},
		{FileMode: 0o666, DirMode: 0o777, NoSync: true}: {0o666, 0o777},
		{FileMode: 0o400, DirMode: 0o700, NoSync: true}: {0o400, 0o700},
	} {
		files := []*File{NewMemoryFile("small", make([]byte, 1<<10))}
		for _, dir := range t.spoolDirs() {
			files = append(files, t.spool(dir, make([]byte, 10<<20)))
		}
		for _, f := range files {
			top := filepath.Join(t.TempDir(), "new")
			path, err := f.Save(filepath.Join(top, "deep", "a"), options)
			t.must(err)
			if got := [2]fs.FileMode{t.stat(path).Mode().Perm(), t.stat(top).Mode().Perm()}; got != want {
				t.Errorf("%d bytes with %+v: got %v", f.Size, options, got)
			}
			t.must(os.Remove(path))
		}
	}
}

func TestSaveNeverOverwrites(tt *testing.T) {
	t := saveCheck{tt}
	dir, paths, errs := t.TempDir(), make([]string, 16), make([]error, 16)
	var wg sync.WaitGroup
	for i := range paths {
		wg.Go(func() {
			paths[i], errs[i] = NewMemoryFile("a", fmt.Append(nil, i)).Save(filepath.Join(dir, "new", "a.txt"), SaveOptions{NoSync: true})
		})
	}
	wg.Wait()
	t.must(errors.Join(errs...))
	t.entries(filepath.Join(dir, "new"), len(paths))
	for i, path := range paths {
		t.holds(NewTempFile(path, 0), fmt.Append(nil, i))
	}
}

func TestSaveWithoutHardLinks(tt *testing.T) {
	t := saveCheck{tt}
	dir := t.TempDir()
	target := filepath.Join(dir, "a")
	t.must(renameNew(t.spool(dir, []byte("first")).TempPath(), target))
	if err := renameNew(t.spool(dir, []byte("second")).TempPath(), target); !errors.Is(err, fs.ErrExist) {
		t.Fatalf("a taken name gave %v", err)
	}
	t.holds(NewTempFile(target, 0), []byte("first"))
	t.entries(dir, 2)
}

func TestSaveFailsCleanly(tt *testing.T) {
	t := saveCheck{tt}
	dir := t.TempDir()
	short := NewMemoryFile("a", []byte("cut"))
	short.Size = 100
	for f, want := range map[*File]error{short: io.ErrUnexpectedEOF, {}: ErrNoContent, NewTempFile(filepath.Join(dir, "gone"), 1): fs.ErrNotExist} {
		if _, err := f.Save(filepath.Join(dir, "a")); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	f := t.spool(t.TempDir(), []byte("kept"))
	for _, path := range []string{"", dir, dir + "/new/", dir + "/new/..", filepath.Join(f.TempPath(), "a")} {
		if got, err := f.Save(path); err == nil {
			t.Errorf("%q was saved as %q", path, got)
		}
	}
	t.entries(dir, 0)
	t.holds(f, []byte("kept"))
}

func TestSaveTo(tt *testing.T) {
	t, data := saveCheck{tt}, []byte("hello")
	disk, err := storage.OpenDisk(t.TempDir(), storage.DiskOptions{NoSync: true})
	t.must(err)
	defer disk.Close()
	key, err := ParseKeyPattern("{owner}/{name}")
	t.must(err)

	files, dirs := []*File{}, t.spoolDirs()
	for _, dir := range dirs {
		files = append(files, t.spool(dir, data))
	}
	files = append(files, NewMemoryFile("a.txt", data))
	original, keys := t.stat(files[0].TempPath()), map[string]bool{}
	var modes []fs.FileMode
	for i, f := range files {
		if _, err := f.SaveTo(t.Context(), disk, func(KeyInfo) (string, error) { return "../a", nil }, KeyInfo{}); !errors.Is(err, storage.ErrInvalidKey) {
			t.Fatalf("a bad key gave %v", err)
		}
		f.DetectedType = "text/plain"
		got, err := f.SaveTo(t.Context(), disk, key, KeyInfo{Owner: "ann"})
		t.must(err)
		t.must(f.Close())
		t.holds(f, data)
		r, info, err := disk.Open(t.Context(), got)
		t.must(err)
		stored := t.stat(r.(*os.File).Name())
		t.must(r.Close())
		keys[got], modes = true, append(modes, stored.Mode())
		if os.SameFile(original, stored) != (i == 0) || stored.Mode() != modes[0] {
			t.Errorf("file %d: moved is %v, modes %v", i, os.SameFile(original, stored), modes)
		}
		if f.Key != got || !storage.IsID(f.ID) || info.ID != f.ID || info.Name != "a.txt" || info.Owner != "ann" || info.ContentType != "text/plain" {
			t.Errorf("file %d: %+v was stored as %+v", i, f, info)
		}
	}
	if len(keys) != len(files) || !keys["ann/a.txt"] {
		t.Errorf("keys: %v", keys)
	}
	for _, dir := range dirs {
		t.entries(dir, 0)
	}
}

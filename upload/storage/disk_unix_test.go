//go:build unix

package storage_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/sluice-gateway/sluice/upload/storage"
)

func TestModesAreExact(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o077))
	for opts, want := range map[storage.DiskOptions][2]fs.FileMode{
		{}:                                {0o644, 0o755},
		{FileMode: 0o440, DirMode: 0o770}: {0o440, 0o770},
	} {
		dir := t.TempDir()
		d := open(t, dir+"/new/store", opts)
		put(t, d, "a/b/small", "x")
		put(t, d, "a/large", strings.Repeat("x", 100_000))
		writeFile(t, dir+"/spool", "x")
		imported, err := d.Import(t.Context(), dir+"/spool")
		ok(t, err)
		p, err := d.CreatePartial(t.Context(), storage.NewID(), nil)
		ok(t, err)
		for range 2 {
			fmt.Fprint(p, "x")
			ok(t, p.Checkpoint(t.Context(), nil))
		}
		resumed, err := p.Stage(t.Context(), storage.Hint{})
		ok(t, errors.Join(err, p.Close()))
		ok(t, d.Commit(t.Context(),
			&storage.Entry{Writer: imported, Info: storage.Info{Key: "imported"}},
			&storage.Entry{Writer: resumed, Info: storage.Info{Key: "resumed"}}))

		for _, name := range tree(t, dir+"/new") {
			info, err := os.Stat(dir + "/new/" + name)
			if errors.Is(err, fs.ErrNotExist) && strings.HasPrefix(name, "store/staging/") {
				continue // The store clears staged names in the background.
			}
			ok(t, err)
			mode := want[0]
			if info.IsDir() {
				mode = want[1]
			}
			if name == "store/staging" || name == "store/partials" {
				mode = 0o700
			}
			if info.Mode().Perm() != mode && !strings.HasPrefix(name, "store/sluice.") {
				t.Errorf("%s has mode %v, want %v", name, info.Mode(), mode)
			}
		}
	}
}

func TestFileKeepsNoExtraSpace(t *testing.T) {
	const size = 3 << 20
	d := open(t, t.TempDir(), storage.DiskOptions{})
	w, err := d.Create(t.Context(), storage.Hint{Size: 1 << 40})
	ok(t, err)
	_, err = w.Write(make([]byte, size))
	ok(t, errors.Join(err, d.Commit(t.Context(), &storage.Entry{Writer: w, Info: storage.Info{Key: "a"}})))
	r, _, err := d.Open(t.Context(), "a")
	ok(t, err)
	defer r.Close()
	info, err := r.(*os.File).Stat()
	ok(t, err)
	if used := info.Sys().(*syscall.Stat_t).Blocks * 512; used > size+size/10 {
		t.Errorf("a file of %d bytes takes %d", size, used)
	}
	if free, err := d.FreeSpace(); err != nil || free < size {
		t.Errorf("FreeSpace() = %d, %v", free, err)
	}
}

package handlers_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/handlers"
	ct "github.com/sluice-gateway/sluice/handlers/internal/chaintest"
	"github.com/sluice-gateway/sluice/upload"
)

type chain = []upload.Handler

func dirSize(t *testing.T, dir string) int {
	t.Helper()
	entries, err := os.ReadDir(dir)
	ct.Must(t, err)
	return len(entries)
}

func TestDefaultBudgetIsForTheRequest(t *testing.T) {
	sizes := []int{600, 500, 400, 1, 0, 200_000}
	inMemory := []bool{true, false, true, false, true, false}
	var parts []ct.Part
	for i, size := range sizes {
		parts = append(parts, ct.File(fmt.Sprint(i), ct.Random(size)))
	}
	for _, chunkSize := range []int{4, 256, 64 << 10} {
		for _, withLength := range []bool{true, false} {
			dir, req := t.TempDir(), ct.Request(ct.Body(parts...))
			if !withLength {
				req.ContentLength = -1
			}
			form, err := ct.ParseRequest(t, req, upload.Options{
				Handlers: handlers.Default(handlers.DefaultConfig{MaxMemory: 1000, Dir: dir}), ChunkSize: chunkSize,
			})
			ct.Must(t, err)
			for i, part := range parts {
				f := form.Files[i]
				ct.WantContent(t, f, part.Data)
				if f.Name != part.Name || f.InMemory() != inMemory[i] || strings.HasSuffix(f.TempPath(), ".upload") == inMemory[i] {
					t.Errorf("file %d: name %q, in memory %v, path %q", i, f.Name, f.InMemory(), f.TempPath())
				}
			}
			ct.Must(t, form.Close())
			if n := dirSize(t, dir); n != 0 {
				t.Errorf("%d temporary files are left", n)
			}
		}
	}
}

func TestDefaultThreshold(t *testing.T) {
	for _, c := range []struct {
		max      int64
		size     int
		inMemory bool
	}{{0, 5 << 19, true}, {0, 5<<19 + 1, false}, {-1, 1, false}, {-1, 0, false}} {
		data := ct.Random(c.size)
		f := ct.MustParse(t, handlers.Default(handlers.DefaultConfig{MaxMemory: c.max, Dir: t.TempDir()}), ct.File("a", data)).Files[0]
		if ct.WantContent(t, f, data); f.InMemory() != c.inMemory {
			t.Errorf("%+v: in memory is %v", c, f.InMemory())
		}
	}
}

func TestTempFileModes(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no permission bits")
	}
	for _, c := range [][4]fs.FileMode{{0, 0, 0o600, 0o700}, {0o666, 0o777, 0o666, 0o777}} {
		dir := filepath.Join(t.TempDir(), "new", "spool")
		config := handlers.DefaultConfig{MaxMemory: -1, Dir: dir, FileMode: c[0], DirMode: c[1]}
		f := ct.MustParse(t, handlers.Default(config), ct.File("a", ct.Random(9))).Files[0]
		for path, want := range map[string]fs.FileMode{f.TempPath(): c[2], dir: c[3]} {
			info, err := os.Stat(path)
			if ct.Must(t, err); info.Mode().Perm() != want {
				t.Errorf("%s has mode %v, want %v", path, info.Mode(), want)
			}
		}
	}
}

func TestTempFileLeavesNothingOfACutRequest(t *testing.T) {
	body := ct.Body(ct.File("a", ct.Random(50)), ct.File("b", ct.Random(90)))
	dir := t.TempDir()
	for cut := 1; cut < len(body)-4; cut++ {
		req := ct.Request(body[:cut])
		req.ContentLength = int64(len(body))
		_, err := ct.ParseRequest(t, req, upload.Options{Handlers: handlers.Default(handlers.DefaultConfig{MaxMemory: 10, Dir: dir})})
		if n := dirSize(t, dir); err == nil || n != 0 {
			t.Fatalf("cut at %d: error %v, %d files left", cut, err, n)
		}
	}
}

func TestTempFileHoldsNoDescriptors(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("counts descriptors in /proc")
	}
	parts := make([]ct.Part, 100)
	for i := range parts {
		parts[i] = ct.File("a", ct.Random(i))
	}
	before := dirSize(t, "/proc/self/fd")
	ct.MustParse(t, chain{&handlers.TempFile{Dir: t.TempDir()}}, parts...)
	if grown := dirSize(t, "/proc/self/fd") - before; grown > 5 {
		t.Errorf("%d more descriptors are open", grown)
	}
}

func TestMaxSizeAndDiscard(t *testing.T) {
	limited := chain{handlers.MaxSize(100), handlers.Discard{}}
	if f := ct.MustParse(t, limited, ct.File("a", ct.Random(100))).Files[0]; f.Size != 100 || f.Name != "a" || f.Content != nil {
		t.Errorf("got %+v", f)
	}
	_, err := ct.Parse(t, limited, ct.File("a", ct.Random(101)))
	ct.WantError(t, err, 413, "file_too_large", "100 bytes")
}

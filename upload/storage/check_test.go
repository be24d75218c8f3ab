package storage_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/internal/crashfs"
)

func overwrite(t *testing.T, path string, at int64, data []byte) {
	t.Helper()
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	ok(t, err)
	_, err = f.WriteAt(data, at)
	ok(t, errors.Join(err, f.Close()))
}

func TestCheck(t *testing.T) {
	dir := t.TempDir()
	d := open(t, dir, storage.DiskOptions{})
	for key, size := range map[string]int{"small": 10, "large": large, "cut": 10, "gone": 7, "sound": 10} {
		putInfo(t, d, storage.Info{Key: key, Owner: "ann"}, string(source[:size]))
	}
	p, err := d.CreatePartial(t.Context(), storage.NewID(), nil)
	ok(t, err)
	for range 2 {
		fmt.Fprint(p, "resumed")
		ok(t, p.Checkpoint(t.Context(), nil))
	}
	w, err := p.Stage(t.Context(), storage.Hint{})
	ok(t, errors.Join(err, d.Commit(t.Context(), &storage.Entry{Writer: w, Info: storage.Info{Key: "resumed"}}), p.Close()))
	wantStrings(t, "findings", findings(t, d, storage.CheckOptions{}))

	for _, key := range []string{"small", "large", "resumed"} {
		overwrite(t, dir+"/files/"+key, 3, make([]byte, 4))
	}
	ok(t, errors.Join(os.Truncate(dir+"/files/cut", 2), os.Remove(dir+"/files/gone")))
	writeFile(t, dir+"/files/by/hand", "mine")
	damaged := []string{"damaged cut", "damaged large", "damaged resumed", "damaged small"}
	all := append(damaged, "missing gone", "unrecorded by/hand")
	wantStrings(t, "quick findings", findings(t, d, storage.CheckOptions{Quick: true}), "damaged cut", "missing gone", "unrecorded by/hand")
	wantStrings(t, "findings", findings(t, d, storage.CheckOptions{}), all...)
	wantUsage(t, d, "ann", 5, large+37)

	wantStrings(t, "findings", findings(t, d, storage.CheckOptions{Mend: true}), all...)
	ok(t, d.Close())
	d = open(t, dir, storage.DiskOptions{})
	wantStrings(t, "findings after mending", findings(t, d, storage.CheckOptions{}), damaged...)
	wantUsage(t, d, "ann", 4, large+30)
	wantFile(t, d, "by/hand", "mine")
}

// filled returns a closed store of files whose keys are their ids or not, in turn.
func filled(t *testing.T, files int) (dir string, infos []storage.Info) {
	dir = t.TempDir()
	d := open(t, dir, storage.DiskOptions{NoSync: true})
	for i := range files {
		id := storage.NewID()
		key := []string{id, fmt.Sprint("named/", i)}[i%2]
		infos = append(infos, putInfo(t, d, storage.Info{Key: key, ID: id, Name: "a.txt", Owner: "ann"}, key))
	}
	ok(t, d.Close())
	return dir, infos
}

func TestLostCatalog(t *testing.T) {
	dir, infos := filled(t, 4)
	d := open(t, dir, storage.DiskOptions{})
	zipped := putInfo(t, d, storage.Info{Key: storage.NewID(), Encoding: "gzip"}, "\x1f\x8b...")
	ok(t, errors.Join(d.Close(), os.Remove(dir+"/sluice.catalog")))
	var log strings.Builder
	d = open(t, dir, logTo(&log))
	for _, info := range infos {
		wantFile(t, d, info.Key, info.Key)
		if _, err := d.Find(t.Context(), info.ID); (err == nil) != (info.Key == info.ID) || !strings.Contains(log.String(), info.Key) {
			t.Errorf("%s: Find gave %v, and the log is\n%s", info.Key, err, &log)
		}
	}
	wantFile(t, d, zipped.Key, "\x1f\x8b...")
	if info, err := d.Find(t.Context(), zipped.Key); err == nil {
		t.Errorf("a compressed file passes for the upload: %+v", info)
	}
}

// Each page of the catalog is overwritten in turn, and the file cut at each.
func TestDamagedCatalogCostsNoBytes(t *testing.T) {
	const page = 4096
	dir, infos := filled(t, 60)
	path := dir + "/sluice.catalog"
	sound, err := os.ReadFile(path)
	ok(t, err)
	for at := 0; at < len(bytes.TrimRight(sound, "\x00")); at += page {
		overwritten := bytes.Clone(sound)
		copy(overwritten[at:at+page], source)
		for _, broken := range [][]byte{overwritten, sound[:at+100]} {
			ok(t, errors.Join(os.Remove(path), os.WriteFile(path, broken, 0o600)))
			d := open(t, dir, storage.DiskOptions{NoSync: true})
			findings(t, d, storage.CheckOptions{Mend: true})
			wantStrings(t, "findings after mending", findings(t, d, storage.CheckOptions{}))
			described := 0
			for _, info := range infos {
				wantFile(t, d, info.Key, info.Key)
				if got, _ := d.Stat(t.Context(), info.Key); got == info {
					described++
				} else if got.Owner != "" {
					t.Fatalf("%+v became %+v", info, got)
				}
			}
			if len(broken) == len(sound) && described < len(infos)/2 {
				t.Errorf("the page at %d cost the metadata of %d files", at, len(infos)-described)
			}
			ok(t, d.Close())
		}
	}
}

func TestDamageThatIsFoundLaterIsMendedAtTheNextStart(t *testing.T) {
	dir, infos := filled(t, 60)
	data, err := os.ReadFile(dir + "/sluice.catalog")
	ok(t, err)
	ok(t, os.WriteFile(dir+"/sluice.catalog", bytes.Replace(data, []byte("a.txt"), []byte("b.txt"), 1), 0o600))
	d := open(t, dir, storage.DiskOptions{})
	wantStrings(t, "findings", findings(t, d, storage.CheckOptions{}), "catalog damaged")
	ok(t, d.Close())
	d = open(t, dir, storage.DiskOptions{})
	wantStrings(t, "findings", findings(t, d, storage.CheckOptions{}))
	wantUsage(t, d, "", 1, int64(len(infos[0].Key)))
}

// A rebuild also finds the record of a deleted file, which has the key and the
// size of another owner's.
func TestRebuildGivesNoFileToAnEarlierOwner(t *testing.T) {
	dir := t.TempDir()
	d := open(t, dir, storage.DiskOptions{})
	putInfo(t, d, storage.Info{Key: "a", ID: storage.NewID(), Owner: "ann"}, "ann's")
	ok(t, d.Checkpoint())
	old, err := os.ReadFile(dir + "/sluice.catalog")
	ok(t, errors.Join(err, d.Delete(t.Context(), "a")))
	putInfo(t, d, storage.Info{Key: "a", ID: storage.NewID(), Owner: "bob"}, "bob's")
	ok(t, d.Close())
	writeFile(t, dir+"/copy", string(old))
	ok(t, os.Rename(dir+"/copy", dir+"/sluice.catalog"))
	d = open(t, dir, storage.DiskOptions{})
	wantFile(t, d, "a", "bob's")
	wantUsage(t, d, "ann", 0, 0)
}

func TestDeletedFileLeavesNoTrace(t *testing.T) {
	const secret = "what-must-go"
	use := func(t *testing.T, d *storage.Disk) {
		for i := range 100 {
			info := storage.Info{Key: fmt.Sprint(i), ID: storage.NewID()}
			if i%10 == 0 {
				info.Key, info.Name, info.Owner = secret+info.Key, secret, secret
			}
			if putInfo(t, d, info, info.Key); i%25 == 0 {
				ok(t, d.Checkpoint())
			}
		}
		for i := 0; i < 100; i += 10 {
			ok(t, d.Delete(t.Context(), fmt.Sprint(secret, i)))
		}
	}
	dir := t.TempDir()
	d := open(t, dir, storage.DiskOptions{NoSync: true})
	use(t, d)
	ok(t, d.Close())
	ok(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		if data, _ := os.ReadFile(path); bytes.Contains(data, []byte(secret)) {
			t.Errorf("%s has it after Close", path)
		}
		return err
	}))

	synctest.Test(t, func(t *testing.T) {
		fsys := crashfs.New()
		d := openOn(t, fsys)
		d.StartUpkeep()
		use(t, d)
		time.Sleep(10 * time.Minute)
		for name, data := range fsys.Tree(root) {
			if bytes.Contains(data, []byte(secret)) {
				t.Errorf("%s has it after ten minutes", name)
			}
		}
	})
}

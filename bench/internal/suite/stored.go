package suite

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice-gateway/sluice/bench/internal/payload"
	"github.com/sluice-gateway/sluice/bench/internal/proc"
	"github.com/sluice-gateway/sluice/bench/internal/report"
	"github.com/sluice-gateway/sluice/bench/internal/servers"
	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	storedOwners = 100
	pageFiles    = 50
	// A run of uploads has storedUploads of them, from storedWriters at once.
	storedUploads, storedWriters = 4096, 32
)

// storeTask is what is timed on a disk store that holds many files.
type storeTask struct {
	files int
	run   func(r *runner, ctx context.Context, e entry, dir string, span time.Duration) (report.Run, error)
}

func storedWorkloads() (all []workload) {
	for _, task := range []struct {
		name, title string
		run         func(*runner, context.Context, entry, string, time.Duration) (report.Run, error)
	}{
		{"start", "Start-up", (*runner).timeStart}, {"upload", "Uploads of 4 KiB", (*runner).timeUploads},
		{"page", "A page of an owner's files", (*runner).timePages}, {"sweep", "A sweep with nothing due", (*runner).timeSweeps},
	} {
		for _, size := range []struct {
			name, title string
			files       int
		}{{"10k", "ten thousand", 10_000}, {"1m", "a million", 1_000_000}} {
			all = append(all, workload{
				name: "stored-" + task.name + "-" + size.name, title: task.title + " beside " + size.title + " files",
				shape: payload.Shape{Files: 1, Size: 4 * kib}, pace: stored, task: storeTask{size.files, task.run},
			}.to(servers.Sync))
		}
	}
	return all
}

func (r *runner) measureStored(ctx context.Context, e entry, span time.Duration) (report.Run, error) {
	task := e.workload.task
	dir := filepath.Join(r.dir, fmt.Sprint("stored-", task.files))
	if _, err := os.Stat(dir); err != nil {
		if err := fillStore(ctx, dir, task.files); err != nil {
			return report.Run{}, errors.Join(err, os.RemoveAll(dir))
		}
	}
	if err := proc.FlushVolume(dir); err != nil {
		return report.Run{}, err
	}
	runtime.GC() // of what other cases left behind
	return task.run(r, ctx, e, dir, span)
}

// storedInfo describes an upload as the gateway does on a route with expiry.
func storedInfo(n int) storage.Info {
	id := storage.NewID()
	return storage.Info{
		Key: id, ID: id, Name: fmt.Sprintf("IMG_%d.jpg", n), ContentType: "image/jpeg", Checksums: storage.Checksums{CRC32C: "00000000"},
		Owner: storedOwner(n), Route: "/upload", Expires: time.Now().Add(24 * time.Hour),
	}
}

func storedOwner(n int) string { return fmt.Sprint("owner-", n%storedOwners) }

// fillStore commits files that have real names and records. To spare the volume's
// inodes they are empty, and each batch of them are hard links to one.
func fillStore(ctx context.Context, dir string, files int) (err error) {
	const batch = 1000
	store, err := storage.OpenDisk(dir, storage.DiskOptions{NoSync: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	source := filepath.Join(dir, "source")
	for first := 0; first < files; first += batch {
		if err := os.WriteFile(source, nil, 0o644); err != nil {
			return err
		}
		entries := make([]*storage.Entry, batch)
		for i := range entries {
			w, err := store.Import(ctx, source)
			if err != nil {
				return err
			}
			entries[i] = &storage.Entry{Writer: w, Info: storedInfo(first + i)}
		}
		if err := errors.Join(store.Commit(ctx, entries...), os.Remove(source)); err != nil {
			return err
		}
	}
	return nil
}

// timeStart starts the gateway, and reads its heap.
func (r *runner) timeStart(ctx context.Context, e entry, store string, _ time.Duration) (report.Run, error) {
	dir, err := os.MkdirTemp(r.dir, "")
	if err != nil {
		return report.Run{}, err
	}
	began := time.Now()
	in, err := e.server.Start(ctx, r.Tools, servers.Job{Sink: servers.Sync, Dir: dir, Store: store, Admin: true})
	if err != nil {
		return report.Run{}, err
	}
	defer in.Stop()
	t := tally{elapsed: time.Since(began)}
	t.latencies = []float64{t.elapsed.Seconds()}
	if t.server, err = in.Family().SettledCPU(); err != nil {
		return report.Run{}, err
	}
	sample := t.sample(e.workload.shape)
	if sample.PeakMemory, err = in.Family().PeakMemory(); err == nil {
		sample.Heap, err = liveHeap(ctx, in.AdminAddr)
	}
	return sample, err
}

// liveHeap returns the bytes that a gateway's heap holds after a collection.
func liveHeap(ctx context.Context, admin string) (bytes int64, _ error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+admin+"/debug/pprof/heap?gc=1&debug=1", nil)
	if err != nil {
		return 0, err
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		if n, _ := fmt.Sscanf(lines.Text(), "# HeapAlloc = %d", &bytes); n == 1 {
			return bytes, nil
		}
	}
	return 0, fmt.Errorf("the heap profile (%s) has no HeapAlloc", response.Status)
}

// timeUploads commits synced files, and closes the store, so that the time covers
// their checkpoints. It then checks and deletes them.
func (*runner) timeUploads(ctx context.Context, e entry, dir string, _ time.Duration) (report.Run, error) {
	store, err := storage.OpenDisk(dir, storage.DiskOptions{})
	if err != nil {
		return report.Run{}, err
	}
	content, infos := make([]byte, e.workload.shape.Size), make([]storage.Info, storedUploads)
	t := tally{latencies: make([]float64, storedUploads)}
	before, _ := self.CPU()
	began := time.Now()
	err = eachAtOnce(func(i int) error {
		began := time.Now()
		w, err := store.Create(ctx, storage.Hint{})
		if err != nil {
			return err
		}
		entry := &storage.Entry{Writer: w, Info: storedInfo(i)}
		_, err = w.Write(content)
		err = errors.Join(err, store.Commit(ctx, entry))
		infos[i], t.latencies[i] = entry.Info, time.Since(began).Seconds()
		return err
	})
	if err := errors.Join(err, store.Close()); err != nil {
		return report.Run{}, err
	}
	after, _ := self.CPU()
	t.elapsed, t.server = time.Since(began), after-before

	if store, err = storage.OpenDisk(dir, storage.DiskOptions{NoSync: true}); err != nil {
		return report.Run{}, err
	}
	err = eachAtOnce(func(i int) error {
		_, err := store.Stat(ctx, infos[i].Key)
		return errors.Join(err, store.Remove(ctx, infos[i].Key, infos[i].ID))
	})
	return t.sample(e.workload.shape), errors.Join(err, store.Close())
}

func eachAtOnce(do func(i int) error) error {
	var writers errgroup.Group
	for first := range storedWriters {
		writers.Go(func() (err error) {
			for i := first; i < storedUploads && err == nil; i += storedWriters {
				err = do(i)
			}
			return err
		})
	}
	return writers.Wait()
}

// timePages goes through the owners in turn, and reads the next page of each.
func (*runner) timePages(ctx context.Context, e entry, dir string, span time.Duration) (report.Run, error) {
	var cursors [storedOwners]storage.Cursor
	var read [storedOwners]int
	return timeCalls(e, dir, span, func(store *storage.Disk, n int) error {
		owner, found := n%storedOwners, 0
		if read[owner] += pageFiles; read[owner] > e.workload.task.files/storedOwners {
			cursors[owner], read[owner] = storage.Cursor{}, pageFiles
		}
		for info, err := range store.Files(ctx, storage.Query{Owner: storedOwner(n), After: cursors[owner]}) {
			if err != nil {
				return err
			}
			if found++; found == pageFiles {
				cursors[owner] = storage.Cursor{Created: info.Created, Key: info.Key}
				return nil
			}
		}
		return fmt.Errorf("a page has %d files, not %d", found, pageFiles)
	})
}

func (*runner) timeSweeps(ctx context.Context, e entry, dir string, span time.Duration) (report.Run, error) {
	return timeCalls(e, dir, span, func(store *storage.Disk, _ int) error {
		for info, err := range store.Due(ctx, time.Now()) {
			return errors.Join(err, fmt.Errorf("%q is due", info.Key))
		}
		return nil
	})
}

func timeCalls(e entry, dir string, span time.Duration, call func(*storage.Disk, int) error) (report.Run, error) {
	store, err := storage.OpenDisk(dir, storage.DiskOptions{})
	if err != nil {
		return report.Run{}, err
	}
	var t tally
	before, _ := self.CPU()
	for err == nil && t.elapsed < span {
		began := time.Now()
		err = call(store, len(t.latencies))
		took := time.Since(began)
		t.elapsed, t.latencies = t.elapsed+took, append(t.latencies, took.Seconds())
	}
	after, _ := self.CPU()
	t.server = after - before
	return t.sample(e.workload.shape), errors.Join(err, store.Close())
}

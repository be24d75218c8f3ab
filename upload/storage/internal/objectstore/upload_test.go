//go:build services

package objectstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/storagetest"
)

func TestSmallFileIsOnePlainPut(t *testing.T) {
	r := newRig(t, 0)
	requests := r.record()
	entry := r.stage("a/résumé + 履歴書 100%.txt", []byte("hello"))
	entry.Info.Name, entry.Info.ContentType = "résumé  履歴書\n.txt", "text/plain; name=é"
	must(t, entry.Writer.Close())
	must(t, r.Commit(t.Context(), entry))
	if got := requests(); !slices.Equal(got, []string{"put"}) {
		t.Errorf("requests: %v", got)
	}
	if info, err := r.other.Stat(t.Context(), entry.Info.Key); err != nil || info != entry.Info {
		t.Errorf("Stat = %+v, %v; want %+v", info, err, entry.Info)
	}
	f, err := os.Open(filepath.Join(r.server.Dir, r.prefix, "files", entry.Info.Key))
	must(t, err)
	wantBytes(t, f, []byte("hello"))
	r.wantClean()
}

func TestLongPutToATakenKey(t *testing.T) {
	r := newRig(t, 0)
	direct := &rig{Store: r.other, t: t}
	data := storagetest.Bytes(1, part-1)
	must(t, r.other.Commit(t.Context(), direct.stage("a", []byte("first"))))
	second := direct.stage("a", data)
	must(t, r.other.Commit(t.Context(), second))
	r.wantFile("a", []byte("first"))
	r.wantFile(second.Info.Key, data)
}

func TestInfoTooLargeForHeaders(t *testing.T) {
	r := newRig(t, 0)
	entry := r.stage("a", []byte("x"))
	entry.Info.Owner = strings.Repeat("履", 2000)
	must(t, r.Commit(t.Context(), entry))
	if info, err := r.other.Stat(t.Context(), "a"); err != nil || info != entry.Info {
		t.Errorf("Stat = %+v, %v", info, err)
	}
	r.wantClean()
}

func TestThousandSmallUploadsHoldOnlyTheirBytes(t *testing.T) {
	r := newRig(t, 0)
	entries := make([]*storage.Entry, 1000)
	for i := range entries {
		entries[i] = r.stage(fmt.Sprint(i), storagetest.Bytes(byte(i), 1024))
	}
	if used := r.used(); used != 1000*1024 {
		t.Errorf("they hold %d bytes", used)
	}
	must(t, Each(t.Context(), 100, len(entries), func(i int) error { return r.Commit(t.Context(), entries[i]) }))
	late := r.stage("on the second page", nil)
	must(t, r.Commit(t.Context(), late))
	if n := len(r.visible()); n != 1001 {
		t.Errorf("%d files are listed", n)
	}
}

func TestRequestWithMoreFilesThanMemory(t *testing.T) {
	r := newRig(t, minBudget)
	entries := make([]*storage.Entry, 1000)
	for i := range entries {
		entries[i] = r.stage(fmt.Sprint(i), storagetest.Bytes(byte(i), 2000))
		must(t, entries[i].Writer.Close())
	}
	if len(r.objects(stagingDir)) == 0 {
		t.Error("2 MB of files are held in a budget of 1 MiB")
	}
	must(t, r.Commit(t.Context(), entries...))
	for i := 0; i < len(entries); i += 37 {
		r.wantFile(fmt.Sprint(i), storagetest.Bytes(byte(i), 2000))
	}
	if all := r.objects(""); len(all) != len(entries) {
		t.Errorf("%d objects for %d files", len(all), len(entries))
	}
}

// One goroutine feeds them all, so an upload that waited for another would hang.
func TestIdleUploadsGiveUpTheirMemory(t *testing.T) {
	r := newRig(t, 10*mib)
	data := storagetest.Bytes(1, part+mib)
	var entries []*storage.Entry
	for range 4 {
		entries = append(entries, r.stage(newKey(), data[:3*mib+1]))
	}
	for _, entry := range entries {
		_, err := entry.Writer.Write(data[3*mib+1:])
		must(t, err)
		must(t, r.Commit(t.Context(), entry))
		r.wantFile(entry.Info.Key, data)
	}
	r.wantClean()
}

func TestPartsGoInParallelUnderBackPressure(t *testing.T) {
	r := newRig(t, 3*part)
	arrived, proceed := make(chan struct{}, 10), make(chan struct{})
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		if operation(req) == "part" {
			arrived <- struct{}{}
			<-proceed
		}
		return testenv.Pass
	})
	data := storagetest.Bytes(1, 4*part)
	entry := r.stage(newKey(), data[:3*part])
	for range 3 {
		<-arrived
	}
	written := make(chan error)
	go func() {
		_, err := entry.Writer.Write(data[3*part:])
		written <- err
	}()
	select {
	case err := <-written:
		close(proceed)
		t.Fatalf("Write returned %v with the budget spent", err)
	case <-time.After(100 * time.Millisecond):
	}
	close(proceed)
	must(t, <-written)
	must(t, r.Commit(t.Context(), entry))
	r.wantFile(entry.Info.Key, data)
}

func TestPartsAreEqualAndCheckedWithoutTrailers(t *testing.T) {
	r := newRig(t, 4*mib) // less than a part
	var sizes sync.Map
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		if req.Header.Get("X-Amz-Trailer") != "" || len(req.TransferEncoding) > 0 || req.Header.Get("Content-Encoding") != "" ||
			req.Method == http.MethodPut && req.Header.Get("X-Amz-Checksum-Crc32c") == "" {
			return testenv.Deny
		}
		if operation(req) == "part" {
			sizes.Store(req.URL.Query().Get("partNumber"), req.ContentLength)
		}
		return testenv.Pass
	})
	key, data := newKey(), storagetest.Bytes(1, 14*mib+5)
	w, err := r.Create(t.Context(), storage.Hint{Key: key, Limit: 64 << 30})
	must(t, err)
	for chunk := range slices.Chunk(data, 70_001) {
		_, err := w.Write(chunk)
		must(t, err)
	}
	must(t, r.Commit(t.Context(), &storage.Entry{Writer: w, Info: storage.Info{Key: key}}))
	for n, want := range map[string]int64{"1": 7 * mib, "2": 7 * mib, "3": 5} {
		if got, _ := sizes.Load(n); got != want {
			t.Errorf("part %s has %v bytes, want %d", n, got, want)
		}
	}
	r.wantFile(key, data)
	r.wantClean()
}

func TestLargeFileUnderAnyKey(t *testing.T) {
	set(t, &copyPartSize, part)
	r := newRig(t, 0)
	data := storagetest.Bytes(1, part+100)
	hinted, taken := newKey(), newKey()
	must(t, r.Commit(t.Context(), r.stage(taken, []byte("first"))))
	for _, test := range []struct {
		hint, key string
		copies    int
	}{
		{hinted, hinted, 0},
		{"", "no/hint", 2},
		{"no/id", "no/id", 2},
		{"é +%/" + newKey(), "late/field", 2},
		{taken, taken, 2},
	} {
		requests := r.record()
		entry := r.stage(test.hint, data)
		entry.Info = storage.Info{Key: test.key, Name: "履歴書", Checksums: storage.Checksums{CRC32C: "9a71bb4c"}}
		must(t, r.Commit(t.Context(), entry))
		if got := count(requests(), "copy"); got != test.copies && strings.HasPrefix(r.server.URL(""), "s3") {
			t.Errorf("%+v: %d parts were copied", test, got)
		}
		info, err := r.other.Stat(t.Context(), entry.Info.Key)
		if err != nil || info != entry.Info || (info.Key == test.key) == (test.key == taken) {
			t.Errorf("%+v: Stat = %+v, %v", test, info, err)
		}
		r.wantFile(info.Key, data)
	}
	r.wantFile(taken, []byte("first"))
	r.wantClean()
}

func TestKeyTakenDuringAnUploadInPlace(t *testing.T) {
	r := newRig(t, 0)
	key := newKey()
	large := r.stage(key, storagetest.Bytes(1, part))
	must(t, large.Writer.Close())

	local := r.stage(key, []byte("same node"))
	must(t, r.Commit(t.Context(), local))
	if local.Info.Key == key {
		t.Error("a small file took the key from an upload of the same store")
	}
	remote := (&rig{Store: r.other, t: t}).stage(key, []byte("other node"))
	must(t, r.other.Commit(t.Context(), remote))
	// Azurite takes a name with staged blocks for one that is in use.
	if err := r.Commit(t.Context(), large); errors.Is(err, storage.ErrUnavailable) != (remote.Info.Key == key) {
		t.Errorf("Commit = %v, and the other node got %q", err, remote.Info.Key)
	}
	r.sweepAll()
	r.wantFile(remote.Info.Key, []byte("other node"))
	r.wantClean()
}

func TestAbortAfterTheClientIsGone(t *testing.T) {
	r := newRig(t, 0)
	ctx, cancel := context.WithCancel(t.Context())
	w, err := r.Create(ctx, storage.Hint{Key: newKey()})
	must(t, err)
	_, err = w.Write(storagetest.Bytes(1, 2*part+1))
	must(t, err)
	for sent := false; !sent; time.Sleep(time.Millisecond) {
		_, sent = w.(*writer).sums.Load(0)
	}
	cancel()
	if _, err := w.Write(make([]byte, mib)); !errors.Is(err, context.Canceled) {
		t.Errorf("Write = %v", err)
	}
	must(t, w.Abort())
	r.wantClean()
}

// Cloud Storage keeps each part as an object, which a server makes once it has the
// last byte, whether or not its client still waits.
func TestAbortWaitsForAPartThatHasArrived(t *testing.T) {
	set(t, &shared, testenv.ObjectStores["fake-gcs-server"](t))
	r := newRig(t, 0)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	stored := make(chan struct{})
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		if req.ContentLength >= part {
			body, _ := io.ReadAll(req.Body)
			cancel()
			time.Sleep(200 * time.Millisecond)
			*req = *req.WithContext(context.WithoutCancel(req.Context()))
			req.Body = io.NopCloser(bytes.NewReader(body))
			time.AfterFunc(time.Second, func() { close(stored) })
		}
		return testenv.Pass
	})
	w, err := r.Create(ctx, storage.Hint{Key: newKey()})
	must(t, err)
	_, _ = w.Write(storagetest.Bytes(1, part+1)) // it may see the cancellation
	<-ctx.Done()
	must(t, w.Abort())
	<-stored
	r.wantClean()
}

func TestManyUploadsShareLittleMemory(t *testing.T) {
	r := newRig(t, 4*mib)
	data := storagetest.Bytes(1, part+mib)
	keys := make([]string, 12)
	must(t, Each(t.Context(), len(keys), len(keys), func(i int) error {
		keys[i] = newKey()
		w, err := r.Create(t.Context(), storage.Hint{Key: keys[i]})
		if err != nil {
			return err
		}
		defer w.Abort()
		for chunk := range slices.Chunk(data[i:], 1000+i*30_000) {
			if _, err := w.Write(chunk); err != nil {
				return err
			}
			if used := r.used(); used > 4*mib {
				return fmt.Errorf("%d bytes are in use", used)
			}
		}
		return r.Commit(t.Context(), &storage.Entry{Writer: w, Info: storage.Info{Key: keys[i]}})
	}))
	for i, key := range keys {
		r.wantFile(key, data[i:])
	}
	r.wantClean()
}

package handlers_test

import (
	"context"
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/handlers"
	ct "github.com/sluice-gateway/sluice/handlers/internal/chaintest"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// watchedDisk is a real disk store that notes its calls, and can fail one.
type watchedDisk struct {
	storage.Storage
	hints   []storage.Hint
	commits int
	staged  int // writers that have not ended
	failing string
}

func (d *watchedDisk) fail(call string) error {
	if d.failing == call {
		return storage.ErrNoSpace
	}
	return nil
}

type watchedWriter struct {
	storage.Writer
	disk  *watchedDisk
	ended bool
}

func (w *watchedWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	return n, errors.Join(err, w.disk.fail("write"))
}

func (w *watchedWriter) Close() error { return errors.Join(w.Writer.Close(), w.disk.fail("close")) }

func (w *watchedWriter) Abort() error {
	if !w.ended {
		w.ended = true
		w.disk.staged--
	}
	return w.Writer.Abort()
}

func (d *watchedDisk) Create(ctx context.Context, hint storage.Hint) (storage.Writer, error) {
	if err := d.fail("create"); err != nil {
		return nil, err
	}
	w, err := d.Storage.Create(ctx, hint)
	d.hints = append(d.hints, hint)
	d.staged++
	return &watchedWriter{Writer: w, disk: d}, err
}

func (d *watchedDisk) Commit(ctx context.Context, entries ...*storage.Entry) error {
	d.commits++
	for _, entry := range entries {
		w := entry.Writer.(*watchedWriter)
		defer w.Abort()
		entry.Writer = w.Writer
	}
	if err := d.fail("commit"); err != nil {
		return err
	}
	return d.Storage.Commit(ctx, entries...)
}

func (d *watchedDisk) Delete(ctx context.Context, key string) error {
	if err := errors.Join(ctx.Err(), d.fail("delete")); err != nil {
		return err
	}
	return d.Storage.Delete(ctx, key)
}

// want checks what is published, and that nothing else is staged.
func (d *watchedDisk) want(t *testing.T, keys ...string) {
	t.Helper()
	var got []string
	for info, err := range d.List(t.Context(), "") {
		ct.Must(t, err)
		got = append(got, info.Key)
	}
	slices.Sort(got)
	if slices.Sort(keys); !slices.Equal(got, keys) || d.staged != 0 {
		t.Fatalf("published %q, want %q; %d are still staged", got, keys, d.staged)
	}
}

func openDisk(t testing.TB) *watchedDisk {
	disk, err := storage.OpenDisk(t.TempDir(), storage.DiskOptions{NoSync: true})
	ct.Must(t, err)
	t.Cleanup(func() { disk.Close() })
	return &watchedDisk{Storage: disk}
}

func pattern(t testing.TB, text string) upload.KeyFunc {
	key, err := upload.ParseKeyPattern(text)
	ct.Must(t, err)
	return key
}

func addRecord(d *watchedDisk) func(*upload.Form, []*storage.Entry) ([]*storage.Entry, error) {
	return func(_ *upload.Form, entries []*storage.Entry) ([]*storage.Entry, error) {
		w, err := d.Create(context.Background(), storage.Hint{})
		if err == nil {
			_, err = io.WriteString(w, "record")
		}
		return append(entries, &storage.Entry{Writer: w, Info: storage.Info{Key: "record"}}), err
	}
}

func TestStorePublishesOnceWithLateFields(t *testing.T) {
	disk, id, large := openDisk(t), storage.NewID(), ct.Random(700_000)
	store := &handlers.Store{
		Storage: disk, Key: pattern(t, "{owner}/{field:album}/{name}"), ID: id,
		Owner: "ann", Route: "/photos", ExpireAfter: time.Hour, BeforeCommit: addRecord(disk),
	}
	form := ct.MustParse(t, chain{&handlers.Digest{}, store},
		ct.File("a.txt", []byte("hello"), "Content-Type: text/plain"), ct.Field("album", "may"), ct.File("a.txt", large), ct.File("empty", nil))

	first, second := form.Files[0], form.Files[1]
	disk.want(t, "ann/may/a.txt", second.Key, "ann/may/empty", "record")
	ct.WantContent(t, first, []byte("hello"))
	ct.WantContent(t, second, large)
	if disk.commits != 1 || first.ID != id || second.ID == id || !storage.IsID(second.ID) {
		t.Errorf("%d commits, ids %q and %q", disk.commits, first.ID, second.ID)
	}
	if h := disk.hints; h[0].Key != "" || h[1].Key != "ann/may/a.txt" || h[1].Size < int64(len(large)) || h[1].Limit != 1<<30 {
		t.Errorf("hints: %+v", h)
	}
	got, err := disk.Stat(t.Context(), first.Key)
	ct.Must(t, err)
	want := storage.Info{
		Key: "ann/may/a.txt", ID: id, Name: "a.txt", ContentType: "text/plain", Size: 5, Owner: "ann", Route: "/photos",
		Checksums: storage.Checksums{CRC32C: "9a71bb4c"}, Created: got.Created, Expires: got.Expires,
	}
	if got != want || got.Expires.Sub(got.Created).Round(10*time.Minute) != time.Hour {
		t.Errorf("got %+v", got)
	}
}

func TestStoreKeyFromChecksum(t *testing.T) {
	disk := openDisk(t)
	key := func(k upload.KeyInfo) (string, error) { return k.File.SHA256[:2] + "/" + k.File.SHA256[2:8], nil }
	ct.MustParse(t, chain{&handlers.Digest{SHA256: true}, &handlers.Store{Storage: disk, Key: key}}, ct.File("a", []byte("hello")))
	disk.want(t, "2c/f24dba")
}

func TestStoreDeferredCommit(t *testing.T) {
	for _, commit := range []bool{true, false} {
		disk := openDisk(t)
		form, err := ct.ParseRequest(t, ct.Request(ct.Body(ct.File("a", ct.Random(5)), ct.File("b", ct.Random(6)))),
			upload.Options{Handlers: chain{&handlers.Store{Storage: disk}}, DeferCommit: true})
		ct.Must(t, err)
		f := form.Files[0]
		if _, err := f.Open(); !errors.Is(err, upload.ErrNoContent) || f.Key != "" || f.ID == "" {
			t.Fatalf("before the commit: %v, %+v", err, f)
		}
		form.Files = form.Files[:1]
		var want []string
		if commit {
			ct.Must(t, form.Commit())
			want = []string{f.ID}
		}
		ct.Must(t, form.Close())
		disk.want(t, want...)
	}
}

func TestStoreLeavesNothingOfAFailure(t *testing.T) {
	parts := []ct.Part{ct.File("a", ct.Random(100)), ct.File("b", ct.Random(200))}
	for _, call := range []string{"create", "write", "close", "commit"} {
		disk := openDisk(t)
		disk.failing = call
		_, err := ct.Parse(t, chain{&handlers.Store{Storage: disk}}, parts...)
		ct.WantError(t, err, 507, "insufficient_storage")
		disk.want(t)
	}

	disk, refusal := openDisk(t), upload.Errorf(403, "refused", "no")
	_, err := ct.Parse(t, chain{&ct.Spy{OnComplete: ct.FailOn("b", refusal)}, &handlers.Store{Storage: disk}}, parts...)
	ct.WantError(t, err, 403, "refused")
	_, err = ct.Parse(t, chain{&handlers.Store{Storage: disk, Key: pattern(t, "{field:album}/{id}")}}, parts...)
	ct.WantError(t, err, 422, "missing_field", "album")
	for _, hookErr := range []error{refusal, nil} {
		hook := func(*upload.Form, []*storage.Entry) ([]*storage.Entry, error) { return nil, hookErr }
		if _, err = ct.Parse(t, chain{&handlers.Store{Storage: disk, BeforeCommit: hook}}, parts...); err == nil {
			t.Error("a hook that returned no entries passed")
		}
	}
	disk.want(t)

	form := ct.MustParse(t, chain{&ct.Spy{OnChunk: ct.FailOn("a", upload.ErrSkipFile)}, &handlers.Store{Storage: disk}}, parts...)
	disk.want(t, form.Files[0].ID)
}

func TestStoreTakesBackAfterCancel(t *testing.T) {
	for _, failing := range []string{"", "delete"} {
		disk := openDisk(t)
		disk.failing = failing
		ctx, cancel := context.WithCancel(t.Context())
		var reported []error
		store := &handlers.Store{
			Storage: disk, Key: pattern(t, "{name}"), BeforeCommit: addRecord(disk),
			OnCleanupError: func(err error) { reported = append(reported, err) },
		}
		refuse := &ct.Spy{OnCommit: func(*ct.Spy) error {
			disk.want(t, "a", "record")
			cancel()
			return ctx.Err()
		}}
		_, err := upload.Parse(ctx, ct.Request(ct.Body(ct.File("a", ct.Random(9)))), upload.Options{Handlers: chain{store, refuse}})
		if !errors.Is(err, context.Canceled) {
			t.Fatal(err)
		}
		if failing == "" {
			disk.want(t)
		} else if len(reported) != 2 {
			t.Errorf("reported %v", reported)
		}
	}
}

func TestStoreTakesBackOnlyItsOwnFile(t *testing.T) {
	disk := openDisk(t).Storage
	byName := func() upload.Handler { return &handlers.Store{Storage: disk, Key: pattern(t, "{name}")} }
	var successor string
	replace := &ct.Spy{OnCommit: func(*ct.Spy) error {
		ct.Must(t, disk.Delete(t.Context(), "a"))
		successor = ct.MustParse(t, chain{byName()}, ct.File("a", []byte("new"), "Content-Type: text/plain; charset=koi8-r")).Files[0].ID
		return io.ErrClosedPipe
	}}
	if _, err := ct.Parse(t, chain{byName(), replace}, ct.File("a", []byte("old"))); !errors.Is(err, io.ErrClosedPipe) {
		t.Fatal(err)
	}
	if info, err := disk.Stat(t.Context(), "a"); err != nil || info.ID != successor || info.ContentType != "text/plain; charset=koi8-r" {
		t.Errorf("got %+v, %v", info, err)
	}
}

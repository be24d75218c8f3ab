//go:build services && unix

package pgcatalog_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/pgcatalog"
	"github.com/sluice-gateway/sluice/upload/storage/s3store"
	"github.com/sluice-gateway/sluice/upload/storage/storagetest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still not so: %s", what)
		}
	}
}

func open(t *testing.T, pg *testenv.Postgres, name string, store storage.Storage) pgcatalog.Store {
	t.Helper()
	s, err := pgcatalog.Open(t.Context(), store, pgcatalog.Options{URL: pg.URL, Name: name})
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func openDisk(t *testing.T) *storage.Disk {
	disk, err := storage.OpenDisk(t.TempDir(), storage.DiskOptions{NoSync: true})
	must(t, err)
	t.Cleanup(func() { disk.Close() })
	return disk
}

func openS3(t *testing.T, url string) storage.Storage {
	s, err := s3store.Open(t.Context(), url, s3store.Options{})
	must(t, err)
	return s
}

// hooked is a plain Storage that calls a function after each change.
type hooked struct {
	storage.Storage
	after func() error
}

func (h *hooked) Commit(ctx context.Context, entries ...*storage.Entry) error {
	return errors.Join(h.Storage.Commit(ctx, entries...), h.after())
}

func (h *hooked) Delete(ctx context.Context, key string) error {
	return errors.Join(h.Storage.Delete(ctx, key), h.after())
}

func plain(s storage.Storage) *hooked { return &hooked{s, func() error { return nil }} }

// put stores ten bytes of ann's, under their id if key is empty.
func put(s storage.Storage, key string) (storage.Info, error) {
	w, err := s.Create(context.Background(), storage.Hint{})
	if err != nil {
		return storage.Info{}, err
	}
	io.WriteString(w, "ten bytes.")
	entry := &storage.Entry{Writer: w, Info: storage.Info{Key: key, ID: storage.NewID(), Owner: "ann", Expires: time.Now()}}
	if key == "" {
		entry.Info.Key = entry.Info.ID
	}
	err = s.Commit(context.Background(), entry)
	return entry.Info, err
}

func mustPut(t *testing.T, s storage.Storage, key string) storage.Info {
	t.Helper()
	info, err := put(s, key)
	must(t, err)
	return info
}

// differs says how the catalog differs from the store, if it does.
func differs(s pgcatalog.Store) error {
	ctx := context.Background()
	var lists [3][]string
	for i, files := range []func(func(storage.Info, error) bool){s.List(ctx, ""), s.Files(ctx, storage.Query{Owner: "ann"}), s.Due(ctx, time.Now())} {
		for info, err := range files {
			if err != nil {
				return err
			}
			lists[i] = append(lists[i], info.Key+" "+info.ID)
		}
		if slices.Sort(lists[i]); !slices.Equal(lists[i], lists[0]) {
			return fmt.Errorf("the catalog has %q, and the store %q", lists[i], lists[0])
		}
	}
	return usageDiffers(s, len(lists[0]))
}

func usageDiffers(s pgcatalog.Store, files int) error {
	usage, err := s.Usage(context.Background(), "ann")
	want := []storage.Usage{{Owner: "ann", Files: int64(files), Bytes: 10 * int64(files)}}[:min(files, 1)]
	if err == nil && !slices.Equal(usage, want) {
		err = fmt.Errorf("the usage is %v, want %v", usage, want)
	}
	return err
}

func agrees(t *testing.T, s pgcatalog.Store) {
	t.Helper()
	eventually(t, "the catalog agrees with the store", func() bool { return differs(s) == nil })
}

// All the stores of this test share one database.
func TestConformance(t *testing.T) {
	pg, s3 := testenv.StartPostgres(t), testenv.StartS3(t)
	s3.Setenv(t)
	storagetest.Run(t, func(t *testing.T) pgcatalog.Store {
		url := s3.URL(storage.NewID())
		return open(t, pg, url, openS3(t, url))
	})
}

func TestOptionalInterfacesAreKept(t *testing.T) {
	pg, s3 := testenv.StartPostgres(t), testenv.StartS3(t)
	s3.Setenv(t)
	for _, inner := range []storage.Storage{openDisk(t), openS3(t, s3.URL("p")), plain(openDisk(t))} {
		outer := open(t, pg, storage.NewID(), inner)
		for face, canBeAdded := range map[reflect.Type]bool{
			reflect.TypeFor[storage.Resumer](): false, reflect.TypeFor[storage.Remover](): false, reflect.TypeFor[storage.SpaceReporter](): false,
			reflect.TypeFor[storage.Sweeper](): true, reflect.TypeFor[storage.RangeOpener](): true,
			reflect.TypeFor[storage.Importer](): true, reflect.TypeFor[storage.Continuer](): true, reflect.TypeFor[storage.URLSigner](): true,
		} {
			if had, has := reflect.TypeOf(inner).Implements(face), reflect.TypeOf(outer).Implements(face); had != has && (had || !canBeAdded) {
				t.Errorf("%T is a %v: %v, and with a catalog: %v", inner, face, had, has)
			}
		}
	}
}

func TestOnlyTheFirstStartReadsTheBucket(t *testing.T) {
	const files = 300 // more than a batch
	pg, s3 := testenv.StartPostgres(t), testenv.StartS3(t)
	proxy := testenv.StartFaultProxy(t, s3.Endpoint)
	s3.Via(proxy).Setenv(t)
	bare := openS3(t, s3.URL("p"))
	defer bare.(io.Closer).Close()
	var last storage.Info
	for range files {
		last = mustPut(t, bare, "")
	}
	stores := []storage.Storage{openS3(t, s3.URL("p")), openS3(t, s3.URL("p")), openS3(t, s3.URL("p"))}
	var requests atomic.Int64
	proxy.Inject(func(r *http.Request) testenv.Fault {
		if strings.Contains(r.URL.String(), "files") {
			requests.Add(1)
		}
		return testenv.Pass
	})

	var wg sync.WaitGroup
	for _, store := range stores[:2] {
		wg.Go(func() { must(t, usageDiffers(open(t, pg, "p", store), files)) })
	}
	if wg.Wait(); requests.Load() < files || requests.Load() > files+5 {
		t.Errorf("two first starts made %d requests for %d files", requests.Load(), files)
	}

	requests.Store(0)
	s := open(t, pg, "p", stores[2])
	must(t, usageDiffers(s, files))
	_, err := s.Find(t.Context(), last.ID)
	must(t, err)
	for _, list := range []func(func(storage.Info, error) bool){s.Due(t.Context(), time.Now()), s.Files(t.Context(), storage.Query{AllOwners: true})} {
		n := 0
		for _, err := range list {
			must(t, err)
			n++
		}
		if n != files {
			t.Errorf("listed %d files, want %d", n, files)
		}
	}
	if requests.Load() != 0 {
		t.Errorf("a later start and its questions made %d requests", requests.Load())
	}
	if mustPut(t, s, ""); requests.Load() != 1 {
		t.Errorf("a small file took %d requests", requests.Load())
	}
}

func TestFaults(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	run := func(name string, test func(t *testing.T, hook *hooked, one, two pgcatalog.Store)) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			disk := openDisk(t)
			mustPut(t, disk, "old")
			hook := plain(disk)
			test(t, hook, open(t, pg, name, hook), open(t, pg, name, plain(disk)))
		})
	}
	for name, change := range map[string]func(pgcatalog.Store){
		"a commit":                func(s pgcatalog.Store) { put(s, "") },
		"a commit to a taken key": func(s pgcatalog.Store) { put(s, "old") },
		"a deletion":              func(s pgcatalog.Store) { s.Delete(context.Background(), "old") },
	} {
		run("a node dies after "+name, func(t *testing.T, hook *hooked, one, two pgcatalog.Store) {
			hook.after = func() error { one.Close(); runtime.Goexit(); return nil }
			var wg sync.WaitGroup
			wg.Go(func() { change(one) })
			wg.Wait()
			agrees(t, two)
		})
		run("the answer is lost to "+name, func(t *testing.T, hook *hooked, one, two pgcatalog.Store) {
			hook.after = func() error { return storage.ErrUnavailable }
			change(one)
			agrees(t, two)
		})
	}
	run("usage shows a commit that was cut off", func(t *testing.T, hook *hooked, one, two pgcatalog.Store) {
		hook.after = func() error { return storage.ErrUnavailable }
		put(one, "")
		must(t, usageDiffers(two, 2))
	})
	run("a file is replaced before its row is written", func(t *testing.T, hook *hooked, one, two pgcatalog.Store) {
		hook.after = func() error {
			must(t, two.Delete(t.Context(), "a"))
			_, err := put(two, "a")
			return err
		}
		mustPut(t, one, "a")
		must(t, differs(two))
	})
	run("a key is taken again before its row is deleted", func(t *testing.T, hook *hooked, one, two pgcatalog.Store) {
		hook.after = func() error { _, err := put(two, "old"); return err }
		must(t, one.Delete(t.Context(), "old"))
		must(t, differs(two))
	})
	run("the store is changed behind its back", func(t *testing.T, hook *hooked, one, two pgcatalog.Store) {
		for _, key := range []string{"gone", "replaced"} {
			mustPut(t, one, key)
		}
		for _, key := range []string{"old", "gone", "replaced"} {
			must(t, hook.Delete(t.Context(), key))
		}
		mustPut(t, hook, "replaced")
		mustPut(t, hook, "new")
		if err := one.Delete(t.Context(), "old"); !errors.Is(err, storage.ErrNotFound) {
			t.Errorf("deleting a file that is gone: %v", err)
		}
		must(t, usageDiffers(two, 2))
		must(t, one.Rebuild(t.Context()))
		must(t, differs(two))
	})
	run("rebuilds amid changes", func(t *testing.T, _ *hooked, one, two pgcatalog.Store) {
		var wg sync.WaitGroup
		for i := range 6 {
			wg.Go(func() {
				s := []pgcatalog.Store{one, two}[i%2]
				for n := range 25 {
					_, err := put(s, fmt.Sprint("k", n%3))
					s.Delete(t.Context(), fmt.Sprint("k", (n+i)%3))
					if n%10 == i {
						err = errors.Join(err, s.Rebuild(t.Context()))
					}
					if err != nil {
						t.Error(err)
					}
				}
			})
		}
		wg.Wait()
		must(t, differs(two))
	})
}

func TestPostgresGoesAway(t *testing.T) {
	t.Parallel()
	pg, hook := testenv.StartPostgres(t), plain(openDisk(t))
	s := open(t, pg, "p", hook)
	hook.after = func() error { pg.Stop(); return nil }
	acknowledged := mustPut(t, s, "")

	_, refused := put(s, "refused")
	for _, err := range []error{refused, s.Delete(t.Context(), acknowledged.Key), usageDiffers(s, 1)} {
		if !errors.Is(err, storage.ErrUnavailable) || strings.Contains(err.Error(), testenv.PostgresPassword) {
			t.Errorf("without PostgreSQL: %v", err)
		}
	}
	_, err := s.Stat(t.Context(), acknowledged.Key)
	must(t, err)

	pg.Restart(t)
	eventually(t, "the catalog answers", func() bool { err = usageDiffers(s, 1); return !errors.Is(err, storage.ErrUnavailable) })
	must(t, errors.Join(err, differs(s)))

	for _, sql := range []string{
		"UPDATE sluice_stores SET stale = true", "DELETE FROM sluice_stores", "TRUNCATE sluice_files", "DROP SCHEMA public CASCADE; CREATE SCHEMA public",
	} {
		mustPut(t, hook.Storage, "")
		pg.Do(t, sql)
		agrees(t, s)
	}

	pg.Do(t, "UPDATE sluice_layout SET version = 2")
	for url, want := range map[string]string{
		pg.URL: "layout 2",
		strings.Replace(pg.URL, "@", "-wrong@", 1): "password authentication failed",
		strings.Replace(pg.URL, "@", "/x@", 1):     "percent-encoded",
	} {
		_, err := pgcatalog.Open(t.Context(), hook, pgcatalog.Options{URL: url, Name: "p"})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), testenv.PostgresPassword) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

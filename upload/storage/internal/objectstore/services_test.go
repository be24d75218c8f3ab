//go:build services

package objectstore

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"path"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/sluice-gateway/sluice/internal/bufpool"
	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/storagetest"
)

const part = minPartSize

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// OpenAddress opens a store through the adapter for its address.
var OpenAddress func(context.Context, string, Options) (*Store, error)

// Inner is promoted to the adapters' stores.
func (s *Store) Inner() *Store { return s }

// shared is the server of TestOtherServers. Otherwise each test has a versitygw.
var shared *testenv.ObjectStore

func startServer(t *testing.T) *testenv.ObjectStore {
	if shared != nil {
		return shared
	}
	return testenv.StartS3(t)
}

func TestOtherServers(t *testing.T) {
	for _, name := range []string{"minio", "fake-gcs-server", "azurite"} {
		t.Run(name, func(t *testing.T) {
			set(t, &shared, testenv.ObjectStores[name](t))
			for _, test := range []func(*testing.T){
				TestConformance, TestAnyValidKeyIsListed, TestEncodedFile, TestLargeFileUnderAnyKey, TestInfoTooLargeForHeaders,
				TestLongPutToATakenKey, TestKeyTakenDuringAnUploadInPlace, TestAbortAfterTheClientIsGone, TestOpenRange,
				TestEveryRequestFailsOnce, TestDeathAtEveryRequestOfACheckpoint, TestDeathAtEveryRequestOfADelete,
				TestRemoveSparesALaterFile, TestRepeatedDeleteSparesALaterFile, TestSweepEndsAbandonedUploads, TestResumedInManyAppends,
				TestDamagedBytesAreRefused, TestSignedURL, TestNestedKeysAreAllListed,
			} {
				t.Run(path.Ext(runtime.FuncForPC(reflect.ValueOf(test).Pointer()).Name())[1:], test)
			}
		})
	}
}

func TestConformance(t *testing.T) {
	server := startServer(t)
	server.Setenv(t)
	storagetest.Run(t, func(t *testing.T) *Store {
		return openStore(t, server.URL(storage.NewID()), Options{PartSize: part})
	})
}

func openStore(t *testing.T, address string, options Options) *Store {
	t.Helper()
	s, err := OpenAddress(t.Context(), address, options)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

// rig is two nodes on one prefix: Store behind a fault proxy, and other direct.
type rig struct {
	*Store
	other  *Store
	t      *testing.T
	server *testenv.ObjectStore
	prefix string
	proxy  *testenv.FaultProxy
}

// newRig also checks that the test gives back all memory.
func newRig(t *testing.T, memory int64) *rig {
	r := &rig{t: t, server: startServer(t), prefix: storage.NewID()}
	r.proxy = testenv.StartFaultProxy(t, r.server.Endpoint)
	options := Options{PartSize: part, Budget: NewBudget(memory)}
	r.server.Setenv(t)
	r.other = openStore(t, r.server.URL(r.prefix), options)
	r.server.Via(r.proxy).Setenv(t)
	r.Store = openStore(t, r.server.URL(r.prefix), options)
	before := bufpool.InUse()
	t.Cleanup(func() {
		if out, used := bufpool.InUse()-before, r.used(); out != 0 || used != 0 {
			t.Errorf("%d buffers and %d bytes of the budget were not given back", out, used)
		}
		if held := r.lease.holdings(); len(held) > 0 {
			t.Errorf("the lease still holds %v", held)
		}
	})
	return r
}

func (r *rig) used() int64 {
	r.budget.mu.Lock()
	defer r.budget.mu.Unlock()
	return r.budget.total - r.budget.free
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newKey() string { return "d/" + storage.NewID() + ".bin" }

// stage writes data under the hint of key, and leaves the writer open.
func (r *rig) stage(key string, data []byte) *storage.Entry {
	r.t.Helper()
	w, err := r.Create(context.Background(), storage.Hint{Key: key})
	must(r.t, err)
	r.t.Cleanup(func() { w.Abort() })
	_, err = w.Write(data)
	must(r.t, err)
	return &storage.Entry{Writer: w, Info: storage.Info{Key: key}}
}

func (r *rig) wantFile(key string, want []byte) {
	r.t.Helper()
	f, _, err := r.other.Open(r.t.Context(), key)
	must(r.t, err)
	wantBytes(r.t, f, want)
}

func wantBytes(t *testing.T, r io.ReadCloser, want []byte) {
	t.Helper()
	defer r.Close()
	got, err := io.ReadAll(r)
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("read %d bytes that are not the %d written", len(got), len(want))
	}
}

func (r *rig) visible() (keys []string) {
	r.t.Helper()
	for info, err := range r.other.List(r.t.Context(), "") {
		must(r.t, err)
		keys = append(keys, info.Key)
	}
	return keys
}

// objects returns the names below dir, with "multipart" for each unfinished upload.
func (r *rig) objects(dir string) (names []string) {
	r.t.Helper()
	for page, err := range r.other.bucket.list(r.t.Context(), dir) {
		must(r.t, err)
		for _, o := range page {
			if o.Name != formatName {
				names = append(names, dir+o.Name)
			}
		}
	}
	for _, err := range r.other.bucket.unfinished(r.t.Context(), dir) {
		must(r.t, err)
		names = append(names, "multipart")
	}
	return names
}

// wantClean deletes the published files, and then wants an empty prefix.
func (r *rig) wantClean() {
	r.t.Helper()
	for _, key := range r.visible() {
		must(r.t, r.other.Delete(r.t.Context(), key))
	}
	// A running node may have a lease at any time.
	if left := slices.DeleteFunc(r.objects(""), func(name string) bool { return strings.HasPrefix(name, leasesDir) }); len(left) > 0 {
		r.t.Fatalf("left in the bucket: %v", left)
	}
}

// sweepAll is what the other node does long after this one has died.
func (r *rig) sweepAll() {
	r.t.Helper()
	for range 2 {
		must(r.t, r.other.Sweep(r.t.Context(), 0))
	}
}

// dieAt lets the node reach the bucket no more from its nth request on, and counts them.
func (r *rig) dieAt(n int32) *atomic.Int32 {
	requests := new(atomic.Int32)
	r.proxy.Inject(func(*http.Request) testenv.Fault {
		if requests.Add(1) >= n {
			return testenv.Deny
		}
		return testenv.Pass
	})
	return requests
}

// operation names the S3 call that a request makes.
func operation(req *http.Request) string {
	query := req.URL.Query()
	switch {
	case query.Has("partNumber") && req.Header.Get("X-Amz-Copy-Source") != "":
		return "copy"
	case query.Has("partNumber"):
		return "part"
	case req.Method == http.MethodPost && query.Has("uploadId"):
		return "complete"
	case query.Has("delete"):
		return "delete"
	case query.Has("list-type"):
		return "list"
	}
	return strings.ToLower(req.Method)
}

// record returns a function that gives the operations since its last call.
func (r *rig) record() func() []string {
	var mu sync.Mutex
	var seen []string
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		mu.Lock()
		defer mu.Unlock()
		seen = append(seen, operation(req))
		return testenv.Pass
	})
	return func() []string {
		mu.Lock()
		defer mu.Unlock()
		defer func() { seen = nil }()
		return slices.Clone(seen)
	}
}

func count(list []string, item string) int {
	return len(list) - len(slices.DeleteFunc(slices.Clone(list), func(s string) bool { return s == item }))
}

func set[T any](t *testing.T, variable *T, value T) {
	old := *variable
	*variable = value
	t.Cleanup(func() { *variable = old })
}

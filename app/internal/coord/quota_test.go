package coord_test

import (
	"context"
	"errors"
	"iter"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/handlers"
)

var _ handlers.Account = (*coord.Lease)(nil)

const mib = 1 << 20

func wantUsed(t *testing.T, q coord.Quotas, owner string, want int64) {
	t.Helper()
	if used, err := q.Used(t.Context(), owner); used != want || err != nil {
		t.Fatalf("%s uses %d, %v; want %d", owner, used, err, want)
	}
}

func hold(q coord.Quotas, id string, size, limit int64) error {
	_, err := q.Hold(context.Background(), "ann", id, size, limit, time.Hour)
	return err
}

func testHolds(t *testing.T, a, b coord.Backend) {
	const limit = 1<<50 + 1 // more digits than Lua prints by itself
	if room, err := a.Hold(t.Context(), "ann", "h", limit-10, limit, time.Hour); room != 10 || err != nil {
		t.Fatalf("room %d, %v", room, err)
	}
	wantCode(t, hold(b, "other", 11, limit), 413, coord.CodeQuotaExceeded)
	must(t, hold(b, "h", limit, limit))
	wantCode(t, hold(a, "h", limit+1, limit), 413, coord.CodeQuotaExceeded)
	wantUsed(t, b, "ann", limit)
	wantUsed(t, b, "bob", 0)
	must(t, hold(a, "h", 50, 10)) // a hold can shrink under a limit that was lowered
	must(t, b.Release(t.Context(), "ann", "h"))
	wantUsed(t, a, "ann", 0)
}

func testHoldsRace(t *testing.T, a, b coord.Backend) {
	var granted atomic.Int32
	var wg sync.WaitGroup
	for i := range 50 {
		wg.Go(func() {
			if hold([]coord.Backend{a, b}[i%2], strconv.Itoa(i), 10, 200) == nil {
				granted.Add(1)
			}
		})
	}
	if wg.Wait(); granted.Load() != 20 {
		t.Errorf("granted %d holds, want 20", granted.Load())
	}
}

func testHoldLapses(t *testing.T, a, b coord.Backend) {
	must(t, hold(a, "long", 30, 100))
	_, err := a.Hold(t.Context(), "ann", "short", 70, 100, 30*time.Millisecond)
	must(t, err)
	eventually(t, "the share is back", func() bool { return hold(b, "next", 70, 100) == nil })
	wantUsed(t, a, "ann", 100)
	_, err = a.Hold(t.Context(), "ann", "no time", 5, 105, 0)
	must(t, err)
	wantUsed(t, b, "ann", 100)
}

func testSettle(t *testing.T, a, b coord.Backend) {
	must(t, hold(a, "h", 100, 100))
	for range 2 {
		must(t, b.Settle(t.Context(), "ann", "h", map[string]int64{"f": 30, "g": 40, "empty": 0}))
		wantUsed(t, a, "ann", 70)
	}
	for range 2 {
		must(t, a.Remove(t.Context(), "ann", "f"))
		wantUsed(t, b, "ann", 40)
	}
}

func testReconcile(t *testing.T, a, b coord.Backend) {
	must(t, a.Settle(t.Context(), "ann", "", map[string]int64{"kept": 1, "vanished": 2}))
	must(t, a.Settle(t.Context(), "bob", "", map[string]int64{"vanished": 4}))
	must(t, hold(a, "running", 8, 1000))
	listed := []coord.Usage{
		{Owner: "ann", ID: "kept", Size: 1},
		{Owner: "ann", ID: "never settled", Size: 16},
		{Owner: "ann", ID: "resumable", Size: 32, HeldUntil: time.Now().Add(time.Hour)},
		{Owner: "ann", ID: "expired", Size: 64, HeldUntil: time.Now().Add(-time.Hour)},
	}
	for i := range 1000 {
		listed = append(listed, coord.Usage{Owner: "cy", ID: strconv.Itoa(i), Size: 1})
	}
	must(t, b.Reconcile(t.Context(), coord.ListingOf(listed...)))
	wantUsed(t, a, "ann", 1+8+16+32)
	wantUsed(t, a, "bob", 0)
	wantUsed(t, a, "cy", 1000)
	must(t, b.Reconcile(t.Context(), coord.ListingOf()))
	wantUsed(t, a, "ann", 8+32)
	wantUsed(t, a, "cy", 0)
	if stale, err := a.Stale(t.Context(), time.Hour); stale || err != nil {
		t.Errorf("stale after Reconcile: %v, %v", stale, err)
	}
	eventually(t, "stale by age", func() bool { stale, _ := a.Stale(t.Context(), time.Millisecond); return stale })
}

func testPublishedHold(t *testing.T, a, b coord.Backend) {
	later := time.Now().Add(time.Hour)
	must(t, hold(a, "known", 1, 100))
	must(t, a.Settle(t.Context(), "ann", "", map[string]int64{"taken back": 8}))
	must(t, b.Reconcile(t.Context(), coord.ListingOf(
		coord.Usage{Owner: "ann", ID: "known", Size: 1},
		coord.Usage{Owner: "ann", ID: "hold first", Size: 2, HeldUntil: later},
		coord.Usage{Owner: "ann", ID: "hold first", Size: 2},
		coord.Usage{Owner: "ann", ID: "file first", Size: 4},
		coord.Usage{Owner: "ann", ID: "file first", Size: 4, HeldUntil: later},
		coord.Usage{Owner: "ann", ID: "taken back", Size: 8, HeldUntil: later},
	)))
	wantUsed(t, a, "ann", 1+2+4+8)
}

func testReconcileAmidChanges(t *testing.T, a, b coord.Backend) {
	must(t, a.Settle(t.Context(), "ann", "", map[string]int64{"deleted": 1}))
	must(t, hold(a, "finished", 2, 100))
	must(t, b.Reconcile(t.Context(), func(ctx context.Context) iter.Seq2[coord.Usage, error] {
		// The listing has seen a file and a hold that then end, and missed a new file.
		must(t, a.Remove(ctx, "ann", "deleted"))
		must(t, a.Settle(ctx, "ann", "finished", map[string]int64{"new": 4}))
		return coord.ListingOf(
			coord.Usage{Owner: "ann", ID: "deleted", Size: 1},
			coord.Usage{Owner: "ann", ID: "finished", Size: 2, HeldUntil: time.Now().Add(time.Hour)},
		)(ctx)
	}))
	wantUsed(t, a, "ann", 4)
}

func testFailedListing(t *testing.T, a, b coord.Backend) {
	must(t, a.Settle(t.Context(), "ann", "", map[string]int64{"f": 5}))
	broken := errors.New("the store is away")
	err := b.Reconcile(t.Context(), func(context.Context) iter.Seq2[coord.Usage, error] {
		return func(yield func(coord.Usage, error) bool) { yield(coord.Usage{}, broken) }
	})
	if !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
	wantUsed(t, a, "ann", 5)
}

type countingQuotas struct {
	coord.Quotas
	holds atomic.Int32
}

func (c *countingQuotas) Hold(ctx context.Context, owner, id string, size, limit int64, ttl time.Duration) (int64, error) {
	c.holds.Add(1)
	return c.Quotas.Hold(ctx, owner, id, size, limit, ttl)
}

func testLeaseIsExact(t *testing.T, a, b coord.Backend) {
	counted := &countingQuotas{Quotas: a}
	l := coord.NewLease(counted, "ann", 10*mib)
	l.SetTTL(time.Hour)
	defer l.Close()
	for range 10 * mib / 4096 {
		must(t, l.Reserve(t.Context(), 4096))
	}
	if n := counted.holds.Load(); n != 3 {
		t.Errorf("asked the ledger %d times for 10 MiB, want 3", n)
	}
	wantCode(t, l.Reserve(t.Context(), 1), 413, coord.CodeQuotaExceeded)
	l.Release(t.Context(), 9*mib)
	wantUsed(t, b, "ann", mib)
	must(t, l.Confirm(t.Context()))
	must(t, l.Settle(t.Context(), map[string]int64{"f": mib}))
	l.Release(t.Context(), 1)
	l.Close()
	wantUsed(t, b, "ann", mib)
}

func testLeasesThatFit(t *testing.T, a, b coord.Backend) {
	var wg sync.WaitGroup
	for i := range 20 {
		l := coord.NewLease([]coord.Backend{a, b}[i%2], "ann", 20*1000)
		defer l.Close()
		wg.Go(func() {
			if err := errors.Join(l.Reserve(t.Context(), 1), l.Reserve(t.Context(), 999), l.Confirm(t.Context())); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	wantUsed(t, a, "ann", 20*1000)
}

func testLeasesThatDoNotFit(t *testing.T, a, b coord.Backend) {
	first, second := coord.NewLease(a, "ann", 100), coord.NewLease(b, "ann", 100)
	defer first.Close()
	for _, n := range []int64{1, 59} {
		must(t, errors.Join(first.Reserve(t.Context(), n), second.Reserve(t.Context(), n)))
	}
	must(t, first.Confirm(t.Context()))
	wantCode(t, second.Confirm(t.Context()), 413, coord.CodeQuotaExceeded)
	second.Close()
	wantUsed(t, a, "ann", 60)
}

func testLeaseIsRenewed(t *testing.T, a, b coord.Backend) {
	l := coord.NewLease(a, "ann", 100)
	l.SetTTL(100 * time.Millisecond)
	defer l.Close()
	must(t, l.Reserve(t.Context(), 60))
	time.Sleep(250 * time.Millisecond)
	eventually(t, "the lease is held", func() bool { used, _ := b.Used(t.Context(), "ann"); return used == 60 })
}

package coord_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload"
)

func TestMemory(t *testing.T) {
	conform(t, func(*testing.T) (a, b coord.Backend) {
		m := coord.NewMemory()
		return m, m
	})
}

// conform runs every test on a fresh pair of nodes.
func conform(t *testing.T, nodes func(*testing.T) (a, b coord.Backend)) {
	for name, test := range map[string]func(t *testing.T, a, b coord.Backend){
		"LockYields": testLockYields, "LockExcludes": testLockExcludes, "LockWaitEnds": testLockWaitEnds,
		"Rate": testRate, "Slots": testSlots, "Progress": testProgress,
		"Holds": testHolds, "HoldsRace": testHoldsRace, "HoldLapses": testHoldLapses, "Settle": testSettle,
		"Reconcile": testReconcile, "ReconcileAmidChanges": testReconcileAmidChanges, "FailedListing": testFailedListing,
		"LeaseIsExact": testLeaseIsExact, "LeasesThatFit": testLeasesThatFit, "PublishedHold": testPublishedHold,
		"LeasesThatDoNotFit": testLeasesThatDoNotFit, "LeaseIsRenewed": testLeaseIsRenewed,
		"CatalogIsNeverListed": testCatalogIsNeverListed, "BothKindsOfStore": testBothKindsOfStore,
		"CommitAmidAClaim": testCommitAmidAClaim, "CommittedLease": testCommittedLease, "PublishedUpload": testPublishedUpload,
		"CatalogAway": testCatalogAway, "CatalogRace": testCatalogRace,
	} {
		t.Run(name, func(t *testing.T) {
			a, b := nodes(t)
			must(t, a.Reconcile(t.Context(), coord.ListingOf()))
			test(t, a, b)
		})
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantCode(t *testing.T, err error, status int, code string) {
	t.Helper()
	if e, ok := errors.AsType[*upload.Error](err); !ok || e.Status != status || e.Code != code {
		t.Fatalf("got %v, want %d %s", err, status, code)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still not so: %s", what)
		}
	}
}

func testLockYields(t *testing.T, a, b coord.Backend) {
	held, unlock, err := a.Lock(t.Context(), "x")
	must(t, err)
	other, unlockOther, err := a.Lock(t.Context(), "y")
	must(t, err)
	defer unlockOther()
	var yielded atomic.Bool
	context.AfterFunc(held, func() { yielded.Store(true); unlock() })

	wait, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	next, unlockNext, err := b.Lock(wait, "x")
	cancel()
	must(t, err)
	if cause := context.Cause(held); !yielded.Load() || !errors.Is(cause, coord.ErrLockWanted) {
		t.Errorf("the holder yielded: %v, with the cause %v", yielded.Load(), cause)
	}
	unlock()
	time.Sleep(50 * time.Millisecond)
	if next.Err() != nil || other.Err() != nil {
		t.Errorf("locks that nobody wants have ended: %v, %v", context.Cause(next), context.Cause(other))
	}
	if unlockNext(); next.Err() == nil {
		t.Error("the context outlives its lock")
	}
}

func testLockExcludes(t *testing.T, a, b coord.Backend) {
	var inside atomic.Int32
	var wg sync.WaitGroup
	for i := range 12 {
		wg.Go(func() {
			_, unlock, err := []coord.Backend{a, b}[i%2].Lock(t.Context(), "x")
			if err != nil {
				t.Error(err)
				return
			}
			defer unlock()
			if inside.Add(1) != 1 {
				t.Error("two holders at once")
			}
			time.Sleep(time.Millisecond)
			inside.Add(-1)
		})
	}
	wg.Wait()
}

func testLockWaitEnds(t *testing.T, a, b coord.Backend) {
	_, unlock, err := a.Lock(t.Context(), "x")
	must(t, err)
	defer unlock()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, _, err := b.Lock(ctx, "x"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v behind a holder that does not yield", err)
	}
}

func testRate(t *testing.T, a, b coord.Backend) {
	allow := func(node coord.Backend, key string, rate config.Rate) time.Duration {
		wait, err := node.Allow(t.Context(), key, rate)
		must(t, err)
		return wait
	}
	hourly := config.Rate{Count: 3, Per: time.Hour}
	if allow(a, "k", hourly)+allow(b, "k", hourly)+allow(a, "k", hourly) != 0 {
		t.Error("refused within the rate")
	}
	for range 2 { // a refusal costs nothing
		if wait := allow(b, "k", hourly); wait <= 19*time.Minute || wait > 20*time.Minute {
			t.Errorf("told to wait %v, want a third of the hour", wait)
		}
	}
	if allow(a, "other", hourly)+allow(a, "k", config.Rate{}) != 0 {
		t.Error("refused another key, or without a rate")
	}
	quick := config.Rate{Count: 1, Per: 50 * time.Millisecond}
	allow(a, "quick", quick)
	time.Sleep(quick.Per + 5*time.Millisecond)
	if wait := allow(b, "quick", quick); wait != 0 {
		t.Errorf("told to wait %v after the period", wait)
	}
}

func testSlots(t *testing.T, a, b coord.Backend) {
	acquire := func(node coord.Backend, key string, want bool) func() {
		t.Helper()
		release, ok, err := node.Acquire(t.Context(), key, 2)
		if err != nil || ok != want {
			t.Fatalf("got a slot: %v, %v; want %v", ok, err, want)
		}
		if ok {
			t.Cleanup(release)
		}
		return release
	}
	first := acquire(a, "k", true)
	acquire(b, "k", true)
	acquire(a, "k", false)
	acquire(a, "other", true)
	first()
	first()
	acquire(b, "k", true)
	acquire(b, "k", false)
}

func testProgress(t *testing.T, a, b coord.Backend) {
	must(t, a.PutProgress(t.Context(), "k", []byte("report"), time.Hour))
	if got, err := b.GetProgress(t.Context(), "k"); string(got) != "report" {
		t.Fatalf("got %q, %v", got, err)
	}
	must(t, a.PutProgress(t.Context(), "k", []byte("last"), 20*time.Millisecond))
	eventually(t, "the report has expired", func() bool {
		got, err := b.GetProgress(t.Context(), "k")
		return got == nil && err == nil
	})
}

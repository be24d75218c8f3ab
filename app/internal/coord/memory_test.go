package coord

import (
	"strconv"
	"testing"
	"time"
)

func TestExpiredEntriesAreDropped(t *testing.T) {
	var x expiring[int]
	now := time.Now()
	for i := range 100 {
		x.put(strconv.Itoa(i), i, now.Add(time.Second))
	}
	x.put("kept", 1, now.Add(time.Hour))
	if _, ok := x.get("kept", now.Add(sweepPeriod)); !ok || len(x.entries) != 1 {
		t.Errorf("found %v, with %d entries left; want the one that has not expired", ok, len(x.entries))
	}
}

func TestEmptyAccountsAreDropped(t *testing.T) {
	q := newMemoryQuotas()
	q.Hold(t.Context(), "lapsed", "h", 1, 1, -time.Second)
	q.Hold(t.Context(), "refused", "h", 2, 1, time.Hour)
	q.Reconcile(t.Context(), ListingOf())
	if len(q.accounts) != 0 {
		t.Errorf("accounts left: %v", q.accounts)
	}
}

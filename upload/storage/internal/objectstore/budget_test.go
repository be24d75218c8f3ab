package objectstore

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestBudgetEvictsOnlyAfterItsPatience(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := NewBudget(100)
		slow := &claim{}
		slow.evict = func() {
			b.detach(slow, 80)
			b.release(80)
		}
		if err := b.take(t.Context(), slow, 80, 80); err != nil {
			t.Fatal(err)
		}
		hasty, cancel := context.WithTimeout(t.Context(), patience/2)
		defer cancel()
		if err := b.take(hasty, &claim{}, 10, 50); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("with 20 free, a part that needs 50 got %v", err)
		}
		if err := b.take(t.Context(), &claim{}, 10, 50); err != nil {
			t.Error(err)
		}
		time.Sleep(2 * reclaimEvery)
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.free != 90 || b.leaving != 0 || len(b.holders) != 1 || b.reclaiming {
			t.Errorf("free %d, leaving %d, %d holders, reclaiming %t", b.free, b.leaving, len(b.holders), b.reclaiming)
		}
	})
}

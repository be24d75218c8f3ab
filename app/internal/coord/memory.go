package coord

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/config"
)

// maxReports bounds the progress reports in memory. Past it, a new upload is
// reported only while it runs.
const maxReports = 200_000

// NewMemory returns the Backend of a single node. Its quotas start empty: call
// Reconcile before the first upload.
func NewMemory() Backend {
	return &memory{Locker: NewMemoryLocker(), memoryQuotas: newMemoryQuotas(), slots: map[string]int{}}
}

type memory struct {
	Locker
	*memoryQuotas

	mu      sync.Mutex
	rates   expiring[struct{}] // an entry ends when its key has regained every event
	reports expiring[[]byte]
	slots   map[string]int
}

func (*memory) Ping(context.Context) error { return nil }
func (*memory) Close() error               { return nil }

// Allow is the generic cell rate algorithm.
func (m *memory) Allow(_ context.Context, key string, rate config.Rate) (time.Duration, error) {
	if rate.Count <= 0 || rate.Per <= 0 {
		return 0, nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	debt := rate.Per / time.Duration(rate.Count)
	if e, ok := m.rates.get(key, now); ok {
		debt += e.until.Sub(now)
	}
	if debt > rate.Per {
		return debt - rate.Per, nil
	}
	m.rates.put(key, struct{}{}, now.Add(debt))
	return 0, nil
}

func (m *memory) Acquire(_ context.Context, key string, slots int) (func(), bool, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.slots[key] >= slots {
		return nil, false, nil
	}
	m.slots[key]++
	return sync.OnceFunc(func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.slots[key]--; m.slots[key] == 0 {
			delete(m.slots, key)
		}
	}), true, nil
}

func (m *memory) PutProgress(_ context.Context, key string, report []byte, ttl time.Duration) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	if _, known := m.reports.get(key, now); known || len(m.reports.entries) < maxReports {
		m.reports.put(key, report, now.Add(ttl))
	}
	return nil
}

func (m *memory) GetProgress(_ context.Context, key string) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e, ok := m.reports.get(key, time.Now()); ok {
		return e.value, nil
	}
	return nil, nil
}

// sweepPeriod is how often the use of a table drops its expired entries.
const sweepPeriod = 10 * time.Second

// expiring is a map whose entries end. The zero value is empty.
type expiring[V any] struct {
	entries map[string]entry[V]
	swept   time.Time
}

type entry[V any] struct {
	value V
	until time.Time
}

func (x *expiring[V]) get(key string, now time.Time) (entry[V], bool) {
	if now.Sub(x.swept) >= sweepPeriod {
		x.swept = now
		maps.DeleteFunc(x.entries, func(_ string, e entry[V]) bool { return !e.until.After(now) })
	}
	e, ok := x.entries[key]
	return e, ok && e.until.After(now)
}

func (x *expiring[V]) put(key string, value V, until time.Time) {
	if x.entries == nil {
		x.entries = map[string]entry[V]{}
	}
	x.entries[key] = entry[V]{value, until}
}

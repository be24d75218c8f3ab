//go:build services && unix

package coord_test

import (
	"context"
	"errors"
	"iter"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/app/internal/coord/rediscoord"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/internal/testenv"
)

func TestMain(m *testing.M) {
	rediscoord.SilenceClientLog()
	// After a failed dial go-redis sleeps a second before it sees that it was closed.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/redis/go-redis/v9/internal/pool.(*ConnPool).tryDial"))
}

func node(t *testing.T, url string) coord.Backend {
	b, err := rediscoord.Open(url)
	must(t, err)
	t.Cleanup(func() { b.Close() })
	return b
}

func keepQuotas(t *testing.T, b coord.Backend, list coord.Listing) {
	var wg sync.WaitGroup
	wg.Go(func() { coord.KeepQuotas(t.Context(), b, list, func(err error) { t.Log(err) }) })
	t.Cleanup(wg.Wait)
}

func TestRedis(t *testing.T) {
	conform(t, func(t *testing.T) (a, b coord.Backend) {
		url := testenv.StartRedis(t).URL
		return node(t, url), node(t, url)
	})
}

// wantUnavailable makes every kind of call at once.
func wantUnavailable(t *testing.T, b coord.Backend) {
	t.Helper()
	ctx := t.Context()
	calls := []func() error{
		func() error { return b.Ping(ctx) },
		func() error { _, _, err := b.Lock(ctx, "x"); return err },
		func() error { return hold(b, "h", 1, 1) },
		func() error { return b.Settle(ctx, "ann", "h", nil) },
		func() error { return b.Remove(ctx, "ann", "f") },
		func() error { return b.Reconcile(ctx, coord.ListingOf()) },
		func() error { _, err := b.Allow(ctx, "k", config.Rate{Count: 1, Per: time.Second}); return err },
		func() error { _, _, err := b.Acquire(ctx, "k", 1); return err },
		func() error { _, err := b.GetProgress(ctx, "k"); return err },
	}
	errs := make(chan error, len(calls))
	for _, call := range calls {
		go func() { errs <- call() }()
	}
	start := time.Now()
	for range calls {
		err := <-errs
		wantCode(t, err, 503, "redis_unavailable")
		if text := err.Error(); !strings.Contains(text, "Redis") || strings.Contains(text, testenv.RedisPassword) {
			t.Errorf("the error is %q", text)
		}
	}
	t.Logf("all calls failed within %v", time.Since(start))
}

func TestRedisDownAndBack(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t)
	redis.Stop()
	a, b := node(t, redis.URL), node(t, redis.URL)
	wantUnavailable(t, a)

	redis.Restart(t)
	eventually(t, "Redis is back", func() bool { return a.Ping(t.Context()) == nil })
	testLockYields(t, a, b)

	must(t, redis.Process.Signal(syscall.SIGSTOP))
	wantUnavailable(t, a)
	must(t, redis.Process.Signal(syscall.SIGCONT))
	eventually(t, "Redis answers again", func() bool { return a.Ping(t.Context()) == nil })
}

func TestRedisLostLock(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(*testing.T, *testenv.Redis){
		"flushed": func(t *testing.T, r *testenv.Redis) { r.Do(t, "FLUSHALL") },
		"stopped": func(_ *testing.T, r *testenv.Redis) { r.Stop() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis := testenv.StartRedis(t)
			held, unlock, err := node(t, redis.URL).Lock(t.Context(), "x")
			must(t, err)
			defer unlock()
			lose(t, redis)
			eventually(t, "the holder knows", func() bool { return errors.Is(context.Cause(held), coord.ErrLockLost) })
		})
		t.Run(name+" after it was wanted", func(t *testing.T) {
			t.Parallel()
			redis := testenv.StartRedis(t)
			held, unlock, err := node(t, redis.URL).Lock(t.Context(), "x")
			must(t, err)
			defer unlock()
			other := node(t, redis.URL)
			eventually(t, "the holder is asked", func() bool {
				wait, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
				defer cancel()
				other.Lock(wait, "x")
				return errors.Is(context.Cause(held), coord.ErrLockWanted)
			})
			if coord.Lost(held) {
				t.Error("a lock that is only wanted counts as lost")
			}
			lose(t, redis)
			eventually(t, "the holder knows", func() bool { return coord.Lost(held) })
		})
	}
}

// A node that is closed without giving anything back looks to Redis like a killed one.
func TestRedisDeadNode(t *testing.T) {
	t.Parallel()
	redis, ctx := testenv.StartRedis(t), t.Context()
	dead, alive := node(t, redis.URL), node(t, redis.URL)
	must(t, dead.Reconcile(ctx, coord.ListingOf()))
	own, unlockOwn, err := alive.Lock(ctx, "own")
	must(t, err)
	defer unlockOwn()
	releaseOwn, _, err := alive.Acquire(ctx, "own", 1)
	must(t, err)
	defer releaseOwn()

	_, unlockDead, err := dead.Lock(ctx, "x")
	must(t, err)
	defer unlockDead()
	releaseDead, _, err := dead.Acquire(ctx, "k", 1)
	must(t, err)
	defer releaseDead()
	lease := coord.NewLease(dead, "ann", 100)
	defer lease.Close()
	must(t, lease.Reserve(ctx, 100))
	dead.Close()
	// It had committed a file, and did not get to Settle.
	keepQuotas(t, alive, coord.ListingOf(coord.Usage{Owner: "ann", ID: "f", Size: 40}))

	_, unlock, err := alive.Lock(ctx, "x")
	must(t, err)
	unlock()
	eventually(t, "the slot is back", func() bool {
		release, ok, _ := alive.Acquire(ctx, "k", 1)
		if ok {
			release()
		}
		return ok
	})
	eventually(t, "the file alone is counted", func() bool { used, _ := alive.Used(ctx, "ann"); return used == 40 })
	if _, ok, _ := alive.Acquire(ctx, "own", 1); ok || own.Err() != nil {
		t.Errorf("a live node lost its slot (%v) or its lock (%v)", ok, context.Cause(own))
	}
}

func TestRedisLostQuotas(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(*testing.T, *testenv.Redis){
		"flushed":                    func(t *testing.T, r *testenv.Redis) { r.Do(t, "FLUSHALL") },
		"old snapshot":               func(t *testing.T, r *testenv.Redis) { r.Stop(); r.Restart(t) },
		"old snapshot, without INFO": func(t *testing.T, r *testenv.Redis) { r.Stop(); r.Restart(t) },
	} {
		t.Run(name, func(t *testing.T) {
			redis := testenv.StartRedis(t, "user blind on >pw ~* &* +@all -@dangerous")
			url := redis.URL
			if strings.HasSuffix(name, "INFO") {
				url = "redis://blind:pw@" + redis.Addr
			}
			b := node(t, url)
			must(t, b.Reconcile(t.Context(), coord.ListingOf()))
			wantUsed(t, node(t, url), "ann", 0) // a new connection is no restart
			redis.Do(t, "SAVE")
			must(t, b.Settle(t.Context(), "ann", "", map[string]int64{"f": 90}))
			lose(t, redis)
			eventually(t, "Redis is up", func() bool { return b.Ping(t.Context()) == nil })
			wantCode(t, hold(b, "h", 50, 100), 503, "quota_unavailable")

			keepQuotas(t, b, coord.ListingOf(coord.Usage{Owner: "ann", ID: "f", Size: 90}))
			eventually(t, "the quotas are back", func() bool { return hold(b, "h", 10, 100) == nil })
			wantCode(t, hold(b, "h", 11, 100), 413, coord.CodeQuotaExceeded)
		})
	}
}

func TestRedisFlushedAmidReconcile(t *testing.T) {
	redis := testenv.StartRedis(t)
	b := node(t, redis.URL)
	wantCode(t, b.Reconcile(t.Context(), func(ctx context.Context) iter.Seq2[coord.Usage, error] {
		redis.Do(t, "FLUSHALL")
		return coord.ListingOf()(ctx)
	}), 503, "redis_unavailable")
	wantCode(t, hold(b, "h", 1, 1), 503, "quota_unavailable")
}

package rediscoord

import (
	"context"
	"crypto/rand"
	"math"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/config"
)

// rateScript is the generic cell rate algorithm, in microseconds. The key holds
// the time at which every event is regained.
var rateScript = redis.NewScript(clock + `
local micros, cost, period = time[1] * 1000000 + time[2], tonumber(ARGV[1]), tonumber(ARGV[2])
local debt = math.max(tonumber(redis.call('GET', KEYS[1]) or 0) - micros, 0) + cost
if debt > period then return debt - period end
redis.call('SET', KEYS[1], whole(micros + debt), 'PX', whole(math.ceil(debt / 1000) + 1))
return 0`)

func (b *backend) Allow(ctx context.Context, key string, rate config.Rate) (time.Duration, error) {
	if rate.Count <= 0 || rate.Per <= 0 {
		return 0, nil
	}
	period := rate.Per.Microseconds()
	wait, err := b.run(ctx, rateScript, []string{prefix + "rate:" + key}, period/int64(rate.Count), period)
	return time.Duration(wait) * time.Microsecond, err
}

// The key of the slots is a set of tokens, sorted by the ends of their leases.
var (
	slotScript = redis.NewScript(clock + `
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', whole(now))
if redis.call('ZCARD', KEYS[1]) >= tonumber(ARGV[2]) then return 0 end
redis.call('ZADD', KEYS[1], whole(now + ARGV[3]), ARGV[1])
return redis.call('PEXPIRE', KEYS[1], ARGV[3])`)

	freeSlotScript = redis.NewScript(`return redis.call('ZREM', KEYS[1], ARGV[1])`)
)

func (b *backend) Acquire(ctx context.Context, key string, slots int) (func(), bool, error) {
	keys, token := []string{prefix + "slots:" + key}, rand.Text()
	if got, err := b.run(ctx, slotScript, keys, token, slots, leaseTime.Milliseconds()); got == 0 {
		return nil, false, err
	}
	stop := coord.Every(renewEvery, func() {
		// The slot is in use whatever Redis remembers, so no bound applies.
		_, _ = b.run(context.Background(), slotScript, keys, token, math.MaxInt32, leaseTime.Milliseconds())
	})
	return sync.OnceFunc(func() {
		stop()
		_, _ = b.run(context.Background(), freeSlotScript, keys, token) // else it lapses
	}), true, nil
}

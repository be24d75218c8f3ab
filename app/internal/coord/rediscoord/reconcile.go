package rediscoord

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice-gateway/sluice/app/internal/coord"
)

// batchSize bounds the work of one call, during which Redis serves nobody else.
const batchSize = 200

var (
	recountKeys = []string{recountKey, touchedKey, countedKey, leasesKey}

	beginScript = redis.NewScript(clock + `
if not redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2]) then return 0 end
redis.call('DEL', KEYS[2])
redis.call('ZREMRANGEBYSCORE', KEYS[4], '-inf', whole(now))
return 1`)

	renewScript = redis.NewScript(`
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
redis.call('PEXPIRE', KEYS[2], ARGV[2] + 1000)
return redis.call('PEXPIRE', KEYS[1], ARGV[2])`)

	endScript = redis.NewScript(clock + `
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
if ARGV[2] == '1' then redis.call('SET', KEYS[3], whole(now)) end
redis.call('DEL', KEYS[1], KEYS[2])
return 1`)

	staleScript = redis.NewScript(clock + `
if redis.call('EXISTS', KEYS[1]) == 1 then return 0 end
local last = redis.call('GET', KEYS[3])
if not last or now - last > tonumber(ARGV[1]) then return 1 end
return math.min(redis.call('ZCOUNT', KEYS[4], '-inf', whole(now)), 1)`)

	// mendScript takes the token, then triples of id, size and ttl, which is 0 for a file.
	mendScript = redis.NewScript(ledger + `
if redis.call('GET', recount) ~= ARGV[2] then return 0 end
for i = 3, #ARGV, 3 do
	local id, size, ttl = ARGV[i], tonumber(ARGV[i + 1]), tonumber(ARGV[i + 2])
	if redis.call('SISMEMBER', touched, item(ttl == 0 and 'f' or 'h', id)) == 0 then
		if ttl == 0 then
			setFile(id, size)
			if size > 0 and get(holds, id) > 0 then setHold(id, 0, 0) end
		elseif get(holds, id) == 0 and get(files, id) == 0 then
			setHold(id, size, ttl)
		end
	end
end
return 1`)
)

func (b *backend) Stale(ctx context.Context, maxAge time.Duration) (bool, error) {
	stale, err := b.runOnLedger(ctx, staleScript, recountKeys, maxAge.Milliseconds())
	return err == nil && (stale == 1 || b.missed.Load()), err
}

// Reconcile runs on one node at a time, and waits for its turn.
func (b *backend) Reconcile(ctx context.Context, list coord.Listing) (err error) {
	defer func() {
		if err != nil {
			b.missed.Store(true)
		}
	}()
	token := rand.Text()
	if err := b.beginRecount(ctx, token); err != nil {
		return err
	}
	b.missed.Store(false)
	defer coord.Every(renewEvery, func() {
		_, _ = b.runOnLedger(context.Background(), renewScript, recountKeys, token, leaseTime.Milliseconds()) // the next step notices
	})()
	err = b.recount(ctx, token, list)
	ended := stillOurs(b.runOnLedger(context.WithoutCancel(ctx), endScript, recountKeys, token, err == nil))
	if err != nil {
		return err
	}
	return ended
}

func (b *backend) beginRecount(ctx context.Context, token string) error {
	for {
		if begun, err := b.runOnLedger(ctx, beginScript, recountKeys, token, leaseTime.Milliseconds()); begun == 1 || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(lastLockPoll):
		}
	}
}

func stillOurs(ours int64, err error) error {
	if err == nil && ours == 0 {
		return unavailable(errors.New("it lost its data or the connection while the quotas were recounted"))
	}
	return err
}

func (b *backend) recount(ctx context.Context, token string, list coord.Listing) error {
	owners := map[string][]coord.Usage{}
	known, err := b.scan(ctx, b.client.SScan, ownersKey)
	if err != nil {
		return err
	}
	for _, owner := range known {
		owners[owner] = nil
	}
	for u, err := range list(ctx) {
		if err != nil {
			return err
		}
		owners[u.Owner] = append(owners[u.Owner], u)
	}
	for owner, listed := range owners {
		if err := b.mend(ctx, token, owner, listed); err != nil {
			return err
		}
	}
	return nil
}

// mend drops an owner's files that are not listed, then adds the listed files and holds.
func (b *backend) mend(ctx context.Context, token, owner string, listed []coord.Usage) error {
	pairs, err := b.scan(ctx, b.client.HScan, filesKey(owner))
	if err != nil {
		return err
	}
	stored := map[string]bool{"": true}
	var gone, args []any
	for _, u := range listed {
		if u.HeldUntil.IsZero() {
			stored[u.ID] = true
			args = append(args, u.ID, u.Size, 0)
		} else if ttl := time.Until(u.HeldUntil).Milliseconds(); ttl > 0 {
			args = append(args, u.ID, u.Size, ttl)
		}
	}
	for pair := range slices.Chunk(pairs, 2) {
		if !stored[pair[0]] {
			gone = append(gone, pair[0], 0, 0)
		}
	}
	args = append(gone, args...)
	for batch := range slices.Chunk(args, 3*batchSize) {
		if err := stillOurs(b.runOnLedger(ctx, mendScript, ledgerKeys(owner), append([]any{owner, token}, batch...)...)); err != nil {
			return err
		}
	}
	return nil
}

type scanner func(ctx context.Context, key string, cursor uint64, match string, count int64) *redis.ScanCmd

// scan reads a whole set or hash, a page at a time.
func (b *backend) scan(ctx context.Context, next scanner, name string) ([]string, error) {
	var all []string
	for cursor := uint64(0); ; {
		call, cancel := context.WithTimeout(ctx, callTimeout)
		page, at, err := next(call, b.quotaKeys(name)[0], cursor, "", batchSize).Result()
		cancel()
		if all, cursor = append(all, page...), at; err != nil || cursor == 0 {
			return all, unavailable(err)
		}
	}
}

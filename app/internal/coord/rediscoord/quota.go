package rediscoord

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/upload"
)

const (
	// countedKey holds the time of the last Reconcile. Without it the ledger is
	// incomplete, and no hold can grow.
	countedKey = prefix + "quota:counted"
	// recountKey holds the token of the running Reconcile, and touchedKey the set of
	// what has changed since that began.
	recountKey = prefix + "quota:recount"
	touchedKey = prefix + "quota:touched"
	// ownersKey is the set of owners who have files.
	ownersKey = prefix + "quota:owners"
	// leasesKey sorts the holds of running requests by their ends. One that lapses
	// may be of a node that died between a commit and Settle, so a Reconcile is due.
	leasesKey = prefix + "quota:leases"
	// serverKey holds the run id of the Redis process that wrote the ledger.
	serverKey = prefix + "quota:server"
)

// filesKey is a hash of sizes by id, with their sum under the empty id.
func filesKey(owner string) string { return prefix + "quota:files:" + owner }

func ledgerKeys(owner string) []string {
	return []string{
		filesKey(owner), prefix + "quota:holds:" + owner, prefix + "quota:ends:" + owner,
		countedKey, recountKey, touchedKey, ownersKey, leasesKey,
	}
}

// ledger starts each script on ledgerKeys, whose first argument is the owner. holds
// is a hash like files, and ends sorts the holds by when they lapse.
const ledger = clock + `
local files, holds, ends, counted, recount, touched, owners, leases = unpack(KEYS)
local owner = ARGV[1]

local function get(hash, id) return tonumber(redis.call('HGET', hash, id) or 0) end
local function put(hash, id, size)
	if size == 0 then redis.call('HDEL', hash, id) else redis.call('HSET', hash, id, whole(size)) end
end
local function set(hash, id, size)
	if id == '' then return end
	put(hash, '', get(hash, '') + size - get(hash, id))
	put(hash, id, size)
end
local function setFile(id, size)
	set(files, id, size)
	redis.call(get(files, '') > 0 and 'SADD' or 'SREM', owners, owner)
end
local function setHold(id, size, ttl)
	set(holds, id, size)
	if size == 0 then return redis.call('ZREM', ends, id) end
	redis.call('ZADD', ends, whole(now + ttl), id)
	local last = whole(tonumber(redis.call('ZRANGE', ends, -1, -1, 'WITHSCORES')[2]) + 1000)
	redis.call('PEXPIREAT', holds, last)
	redis.call('PEXPIREAT', ends, last)
end
local function item(kind, id) return kind .. #id .. ':' .. id .. owner end
local function touch(kind, id)
	local left = redis.call('PTTL', recount)
	if left >= 0 then
		redis.call('SADD', touched, item(kind, id))
		redis.call('PEXPIRE', touched, left + 1000)
	end
end

for _, id in ipairs(redis.call('ZRANGEBYSCORE', ends, '-inf', whole(now))) do setHold(id, 0) end
local used = get(files, '') + get(holds, '')
`

// What holdScript returns in place of the bytes in use.
const (
	pastLimit  = -1
	notCounted = -2
)

var (
	holdScript = redis.NewScript(ledger + `
local id, size, limit = ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local growth = size - get(holds, id)
if growth > 0 then
	if redis.call('EXISTS', counted) == 0 then return -2 end
	if used + growth > limit then return -1 end
end
setHold(id, size, ARGV[5])
if size > 0 and ARGV[6] == '1' then redis.call('ZADD', leases, whole(now + ARGV[5]), id) else redis.call('ZREM', leases, id) end
return used + growth`)

	// settleScript takes a hold, or '', then pairs of a file and its size.
	settleScript = redis.NewScript(ledger + `
setHold(ARGV[2], 0)
touch('h', ARGV[2])
redis.call('ZREM', leases, ARGV[2])
for i = 3, #ARGV, 2 do
	setFile(ARGV[i], tonumber(ARGV[i + 1]))
	touch('f', ARGV[i])
end
return 0`)

	usedScript = redis.NewScript(ledger + `
if redis.call('EXISTS', counted) == 0 then return -2 end
return used`)
)

func errNotCounted() error {
	return upload.Errorf(503, "quota_unavailable", "the quotas in Redis are being recounted; try again shortly")
}

func (b *backend) Hold(ctx context.Context, owner, holdID string, size, limit int64, ttl time.Duration) (int64, error) {
	used, err := b.run(ctx, holdScript, ledgerKeys(owner), owner, holdID, size, limit, ttl.Milliseconds(), coord.IsLease(holdID))
	switch {
	case err != nil:
		return 0, err
	case used == pastLimit:
		return 0, coord.QuotaExceeded(limit)
	case used == notCounted:
		return 0, errNotCounted()
	}
	return max(limit-used, 0), nil
}

func (b *backend) Settle(ctx context.Context, owner, holdID string, files map[string]int64) error {
	args := append(make([]any, 0, 2+2*len(files)), owner, holdID)
	for id, size := range files {
		args = append(args, id, size)
	}
	// The store has changed already, so the ledger follows even if the client left.
	_, err := b.run(context.WithoutCancel(ctx), settleScript, ledgerKeys(owner), args...)
	if err != nil && len(files) > 0 {
		b.missed.Store(true)
	}
	return err
}

func (b *backend) Release(ctx context.Context, owner, holdID string) error {
	return b.Settle(ctx, owner, holdID, nil)
}

func (b *backend) Remove(ctx context.Context, owner, fileID string) error {
	return b.Settle(ctx, owner, "", map[string]int64{fileID: 0})
}

func (b *backend) Used(ctx context.Context, owner string) (int64, error) {
	used, err := b.run(ctx, usedScript, ledgerKeys(owner), owner)
	if used == notCounted {
		return 0, errNotCounted()
	}
	return used, err
}

package rediscoord

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-redsync/redsync/v4"
	"github.com/redis/go-redis/v9"

	"github.com/sluice-gateway/sluice/app/internal/coord"
)

const (
	wantedChannel = prefix + "wanted"
	firstLockPoll = 2 * time.Millisecond
	lastLockPoll  = 100 * time.Millisecond
	// An attempt that fails is followed by a release, and both fit in callTimeout.
	lockTimeoutFactor = float64(callTimeout/2) / float64(leaseTime)
)

// askScript names the holder by its token, so that a request which arrives late
// cannot hit the next holder.
var askScript = redis.NewScript(`
local token = redis.call('GET', KEYS[1])
if not token then return 0 end
return redis.call('PUBLISH', ARGV[1], token)`)

func (b *backend) Lock(ctx context.Context, id string) (context.Context, func(), error) {
	b.listening.Do(func() { b.listener.Go(b.listen) })
	mutex := b.locks.NewMutex(prefix+"lock:"+id, redsync.WithExpiry(leaseTime), redsync.WithTimeoutFactor(lockTimeoutFactor))
	// An attempt runs to its end: one that is cut off may leave the lock taken.
	detached := context.WithoutCancel(ctx)
	for pause := firstLockPoll; ctx.Err() == nil; pause = min(2*pause, lastLockPoll) {
		err := mutex.TryLockContext(detached)
		if err == nil {
			held, unlock := b.keep(detached, mutex)
			return held, unlock, nil
		}
		if !isTaken(err) {
			return nil, nil, unavailable(err)
		}
		// Asking on every round makes up for a message that was lost.
		if _, err := b.run(detached, askScript, []string{mutex.Name()}, wantedChannel); err != nil {
			return nil, nil, err
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
	return nil, nil, ctx.Err()
}

func isTaken(err error) bool {
	_, taken := errors.AsType[*redsync.ErrTaken](err)
	return taken
}

// keep renews a lock until it is unlocked or lost.
func (b *backend) keep(ctx context.Context, mutex *redsync.Mutex) (context.Context, func()) {
	held, cancel := context.WithCancelCause(ctx)
	b.holders.Store(mutex.Value(), cancel)
	var until atomic.Pointer[time.Time]
	until.Store(new(mutex.Until()))
	lapse := time.AfterFunc(time.Until(mutex.Until()), func() { cancel(coord.ErrLockLost) })
	stop := coord.Every(renewEvery, func() {
		ctx, done := context.WithTimeout(context.Background(), callTimeout)
		defer done()
		if ok, err := mutex.ExtendContext(ctx); ok {
			until.Store(new(mutex.Until()))
			lapse.Reset(time.Until(mutex.Until()))
		} else if isTaken(err) {
			until.Store(new(time.Time))
			cancel(coord.ErrLockLost)
		}
	})
	lost := func() bool { return !time.Now().Before(*until.Load()) }
	return coord.WithLostCheck(held, lost), sync.OnceFunc(func() {
		cancel(nil)
		stop()
		lapse.Stop()
		b.holders.Delete(mutex.Value())
		ctx, done := context.WithTimeout(context.Background(), callTimeout)
		defer done()
		_, _ = mutex.UnlockContext(ctx) // else it lapses
	})
}

// listen passes other requests' wishes on to the holders on this node.
func (b *backend) listen() {
	for b.closing.Err() == nil {
		b.subscribe()
		select {
		case <-b.closing.Done():
		case <-time.After(lastLockPoll):
		}
	}
}

// subscribe listens until the connection fails, or a ping gets no answer. go-redis
// would stay with a silent server, which another may have replaced.
func (b *backend) subscribe() {
	sub := b.client.Subscribe(b.closing, wantedChannel)
	defer sub.Close()
	defer context.AfterFunc(b.closing, func() { _ = sub.Close() })()
	for pinged := false; ; {
		received, err := sub.ReceiveTimeout(b.closing, callTimeout)
		if err != nil && (pinged || !errors.Is(err, os.ErrDeadlineExceeded) || sub.Ping(b.closing) != nil) {
			return
		}
		pinged = err != nil
		if message, ok := received.(*redis.Message); ok {
			holder, _ := b.holders.Load(message.Payload)
			if cancel, ok := holder.(context.CancelCauseFunc); ok {
				cancel(coord.ErrLockWanted)
			}
		}
	}
}

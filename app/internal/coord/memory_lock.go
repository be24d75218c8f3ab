package coord

import (
	"context"
	"sync"
)

// NewMemoryLocker returns a Locker for one process. It never loses a lock.
func NewMemoryLocker() Locker { return &memoryLocker{holders: map[string]*holder{}} }

type memoryLocker struct {
	mu      sync.Mutex
	holders map[string]*holder
}

type holder struct {
	cancel   context.CancelCauseFunc
	unlocked chan struct{}
}

func (l *memoryLocker) Lock(ctx context.Context, id string) (context.Context, func(), error) {
	held, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	me := &holder{cancel: cancel, unlocked: make(chan struct{})}
	for ctx.Err() == nil {
		current := l.take(id, me)
		if current == me {
			return held, sync.OnceFunc(func() { l.unlock(id, me) }), nil
		}
		current.cancel(ErrLockWanted)
		select {
		case <-current.unlocked:
		case <-ctx.Done():
		}
	}
	cancel(nil)
	return nil, nil, ctx.Err()
}

// take makes h the holder of id if it has none, and returns the holder.
func (l *memoryLocker) take(id string, h *holder) *holder {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.holders[id] == nil {
		l.holders[id] = h
	}
	return l.holders[id]
}

func (l *memoryLocker) unlock(id string, h *holder) {
	h.cancel(nil)
	l.mu.Lock()
	delete(l.holders, id)
	l.mu.Unlock()
	close(h.unlocked)
}

package storage

import (
	"errors"
	"sync"
)

var errPanicked = errors.New("storage: a change was cut short by a panic")

// queue gathers the items that arrive while a group runs into the next group.
// It has no goroutine: the first caller of each group runs it for all.
type queue[T any] struct {
	mu      sync.Mutex
	waiting []*waiter[T]
	led     bool
}

type waiter[T any] struct {
	item T
	err  error
	turn chan bool // true: lead the next group; false: done
}

// do returns the result of the run that item was part of. If that run panics, it
// does so for its leader, and fails for the others.
func (q *queue[T]) do(item T, run func([]T) error) error {
	w := &waiter[T]{item: item}
	q.mu.Lock()
	q.waiting = append(q.waiting, w)
	if q.led {
		w.turn = make(chan bool, 1)
		q.mu.Unlock()
		if !<-w.turn {
			return w.err
		}
		q.mu.Lock()
	}
	group := q.waiting
	q.led, q.waiting = true, nil
	q.mu.Unlock()

	err := errPanicked
	defer func() {
		for _, other := range group[1:] {
			other.err = err
			other.turn <- false
		}
		// The last goroutine to be woken runs first, and the device should not wait.
		q.passOn()
	}()
	items := make([]T, len(group))
	for i, w := range group {
		items[i] = w.item
	}
	err = run(items)
	return err
}

func (q *queue[T]) passOn() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.led = len(q.waiting) > 0; q.led {
		q.waiting[0].turn <- true
	}
}

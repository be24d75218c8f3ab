package storage

import "sync"

// change is one Commit or Delete on its way through a group.
type change struct {
	records []record // a Delete has one
	synced  []bool   // for each record, whether its bytes are durable already
	err     error
	begun   bool // files/ or meta/ may have been changed

	turn chan bool // true: lead the next group; false: done
}

func (c *change) isDelete() bool { return c.records[0].Delete }

// queue gathers the changes that arrive while a group runs into the next group.
// It has no goroutine: the first caller of each group runs it for all.
type queue struct {
	mu      sync.Mutex
	waiting []*change
	led     bool
	closed  bool
	callers sync.WaitGroup

	// unfinished is a group that could not be tidied up. It belongs to the leader.
	unfinished *group
}

// do returns when c has been through run.
func (q *queue) do(c *change, run func([]*change)) (queued bool) {
	c.turn = make(chan bool, 1)
	q.mu.Lock()
	if q.closed {
		q.mu.Unlock()
		return false
	}
	q.callers.Add(1)
	defer q.callers.Done()
	q.waiting = append(q.waiting, c)
	follow := q.led
	q.led = true
	q.mu.Unlock()
	if follow && !<-c.turn {
		return true
	}

	q.mu.Lock()
	changes := q.waiting
	q.waiting = nil
	q.mu.Unlock()
	run(changes)
	for _, other := range changes {
		other.turn <- false
	}

	q.mu.Lock()
	defer q.mu.Unlock()
	if q.led = len(q.waiting) > 0; q.led {
		q.waiting[0].turn <- true
	}
	return true
}

// close refuses new changes and waits for the others.
func (q *queue) close() {
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	q.callers.Wait()
}

package storage

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// OpenDiskOn opens a Disk on a file-system double.
var OpenDiskOn = openDisk

// HeldPartials counts the ids that have a holder.
func (d *Disk) HeldPartials() int {
	d.partials.mu.Lock()
	defer d.partials.mu.Unlock()
	return len(d.partials.locks)
}

// AsOneGroup runs calls of Commit and Delete so that they form one group, in order.
func (d *Disk) AsOneGroup(calls ...func()) {
	q := &d.queue
	waiting := func() int {
		q.mu.Lock()
		defer q.mu.Unlock()
		return len(q.waiting)
	}
	q.led = true
	var wg sync.WaitGroup
	for _, call := range calls {
		var refused atomic.Bool
		before := waiting()
		wg.Go(func() { call(); refused.Store(true) })
		for waiting() == before && !refused.Load() {
			runtime.Gosched()
		}
	}
	q.mu.Lock()
	if q.led = len(q.waiting) > 0; q.led {
		q.waiting[0].turn <- true
	}
	q.mu.Unlock()
	wg.Wait()
}

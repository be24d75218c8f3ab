package storage

import (
	"cmp"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// OpenDiskOn opens a Disk on a file-system double. It does nothing in the
// background, so that every run makes the same calls.
func OpenDiskOn(fsys vfs.FS, dir string, opts DiskOptions) (*Disk, error) {
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	d, err := openDisk(fsys, dir, opts)
	if err == nil {
		d.StopUpkeep()
	}
	return d, err
}

const (
	MaxInline    = maxInline
	InlineMemory = inlineMemory
	Backlog      = backlogFactor * epochSteps
)

func (d *Disk) StopUpkeep()       { d.upkeep.stop() }
func (d *Disk) StartUpkeep()      { d.startUpkeep() }
func (d *Disk) Settle() error     { return classify(d.settle()) }
func (d *Disk) Checkpoint() error { return classify(d.checkpoint()) }

// HeldPartials counts the ids that have a holder.
func (d *Disk) HeldPartials() int {
	d.partials.mu.Lock()
	defer d.partials.mu.Unlock()
	return len(d.partials.locks)
}

// AsOneGroup runs calls of Commit and Delete so that they form one group, in order.
func (d *Disk) AsOneGroup(calls ...func()) {
	q := &d.journal.queue
	waiting := func() int {
		q.mu.Lock()
		defer q.mu.Unlock()
		return len(q.waiting)
	}
	q.led = len(d.claims.stuck) == 0 // or the first call waits for the group before it joins
	var wg sync.WaitGroup
	for _, call := range calls {
		var refused atomic.Bool
		before := waiting()
		wg.Go(func() { call(); refused.Store(true) })
		for waiting() == before && !refused.Load() {
			runtime.Gosched()
		}
	}
	q.passOn()
	wg.Wait()
}

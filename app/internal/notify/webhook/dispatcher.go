package webhook

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	// maxRetryAfter keeps one wrong answer from holding an event for long.
	maxRetryAfter = time.Hour
	deleteTimeout = 5 * time.Second
	workers       = 8
	// maxPending bounds the events in memory. The rest wait for a later scan.
	maxPending = 10_000
)

// Options say whose events a Dispatcher delivers, and where.
type Options struct {
	// Route is the Route of the events. Several routes can share a Store.
	Route  string
	Store  storage.Storage
	Target config.Target
	// URL returns the address of a stored file, for one that Commit renamed.
	URL func(storage.Info) string
	// Claims keeps nodes from sending an event at the same time. It may be nil.
	Claims coord.Limiter
	// OnError is told of each attempt or scan that fails. It may be nil.
	OnError func(error)
}

// Dispatcher delivers the events of one route.
type Dispatcher struct {
	Options
	transport *http.Transport

	firstRetry, lastRetry time.Duration
	scanEvery             time.Duration
	commitTime            time.Duration // how long a Commit is given to show all its files

	mu      sync.Mutex
	pending map[string]*job // by the record's key; each is queued, running or waiting to be retried
	queue   chan *job       // has room for all that are pending
}

type job struct {
	key   string
	files []manifest.File
	pause time.Duration
	retry *time.Timer
}

// New returns a Dispatcher for a resolved Target. It does nothing until Run.
func New(opts Options) (*Dispatcher, error) {
	if opts.Store == nil || opts.URL == nil {
		return nil, errors.New("webhook: Options.Store and Options.URL are required")
	}
	return &Dispatcher{
		Options: opts, transport: &http.Transport{MaxIdleConnsPerHost: workers, IdleConnTimeout: time.Second},
		firstRetry: time.Second, lastRetry: 5 * time.Minute, scanEvery: 30 * time.Second, commitTime: time.Minute,
		pending: map[string]*job{}, queue: make(chan *job, maxPending),
	}, nil
}

// Notify has a record delivered at once, after its Commit. It never blocks. files,
// with their keys and URLs as committed, spare the first attempt a search for them.
func (d *Dispatcher) Notify(record *storage.Entry, files []manifest.File) {
	d.add(record.Info.Key, files)
}

// add reports whether there was room.
func (d *Dispatcher) add(key string, files []manifest.File) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.pending) >= maxPending {
		return false
	}
	if d.pending[key] == nil {
		if len(d.queue) > 16*workers {
			files = nil // a backlog stays small
		}
		d.pending[key] = &job{key: key, files: files}
		d.queue <- d.pending[key]
	}
	return true
}

// Run delivers events until ctx ends, and returns when it has stopped. What is
// undelivered then stays in the store. Call it once.
func (d *Dispatcher) Run(ctx context.Context) {
	var running sync.WaitGroup
	for range workers {
		running.Go(func() { d.work(ctx) })
	}
	for ctx.Err() == nil {
		d.scan(ctx)
		select {
		case <-ctx.Done():
		case <-time.After(d.scanEvery):
		}
	}
	running.Wait()
	d.transport.CloseIdleConnections()
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, j := range d.pending {
		if j.retry != nil {
			j.retry.Stop()
		}
	}
}

func (d *Dispatcher) scan(ctx context.Context) {
	for info, err := range d.Store.List(ctx, outboxDir) {
		if err != nil {
			d.report(ctx, fmt.Errorf("webhook: listing the outbox: %w", err))
		} else if d.owns(info) && !d.add(info.Key, nil) {
			return
		}
	}
}

func (d *Dispatcher) work(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case j := <-d.queue:
			err := d.deliver(ctx, j.key, j.files)
			if err != nil && !errors.Is(err, errLater) {
				d.report(ctx, fmt.Errorf("webhook: %s: %w", j.key, err))
			}
			d.finish(j, err)
		}
	}
}

// finish forgets a job that is done, and queues any other again after a pause.
func (d *Dispatcher) finish(j *job, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err == nil {
		delete(d.pending, j.key)
		return
	}
	j.files = nil // they may be deleted before the next attempt
	j.pause = min(max(2*j.pause, d.firstRetry), d.lastRetry)
	asked, _ := errors.AsType[refusal](err)
	j.retry = time.AfterFunc(max(j.pause-rand.N(j.pause/4), asked.wait), func() { d.queue <- j })
}

func (d *Dispatcher) report(ctx context.Context, err error) {
	if d.OnError != nil && ctx.Err() == nil {
		d.OnError(err)
	}
}

package objectstore

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	maxAttempts  = 7
	firstBackoff = 50 * time.Millisecond
	maxBackoff   = 2 * time.Second
	// maxStalls ends a call well before its attempts would.
	maxStalls = 2
	// cleanupTimeout bounds work that must go on after its caller's context ends.
	cleanupTimeout = 30 * time.Second
	// fanOut bounds the small requests that one call makes at a time.
	fanOut = 16
)

// retry repeats a request for as long as the server is unavailable.
func retry(ctx context.Context, request func() error) error {
	for attempt, stalls := 1, 0; ; attempt++ {
		err := request()
		if errors.Is(err, errStalled) {
			stalls++
		}
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return fmt.Errorf("%w: %v", ctx.Err(), err)
		case !errors.Is(err, storage.ErrUnavailable), errors.As(err, new(spentError)):
			return err
		case attempt == maxAttempts, stalls == maxStalls:
			return spentError{err}
		}
		if err := pause(ctx, attempt); err != nil {
			return err
		}
	}
}

// spentError has had its attempts, so that a retry around this one does not
// multiply them.
type spentError struct{ error }

func (e spentError) Unwrap() error { return e.error }

func pause(ctx context.Context, attempt int) error {
	limit := min(firstBackoff<<(attempt-1), maxBackoff)
	select {
	case <-time.After(limit/2 + rand.N(limit/2)):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func detached(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
}

func ignoreNotFound(err error) error {
	if errors.Is(err, storage.ErrNotFound) {
		return nil
	}
	return err
}

// Each calls do for 0 to n-1, limit at a time. After a failure it starts no
// more, but lets running calls end, so that their outcome is known.
func Each(ctx context.Context, limit, n int, do func(i int) error) error {
	if n == 1 {
		return do(0)
	}
	group, failed := errgroup.WithContext(ctx)
	group.SetLimit(limit)
	for i := range n {
		group.Go(func() error {
			if failed.Err() != nil {
				return ctx.Err()
			}
			return do(i)
		})
	}
	return group.Wait()
}

// Package operate is what an operator does with a gateway's files: list, count and
// remove them, check them, and copy them elsewhere. All of it works whether or not
// the gateway runs.
package operate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/sluice-gateway/sluice/app/internal/batch"
	"github.com/sluice-gateway/sluice/app/internal/control"
	"github.com/sluice-gateway/sluice/app/internal/stores"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// Site is the stores that some settings name.
type Site struct {
	// Config is resolved.
	Config config.Config
	Log    zerolog.Logger
	batch.Pace

	opened []*store
}

// store is an open store, or one that is borrowed from its gateway.
type store struct {
	storage.Resumer
	location string
}

func (s *store) isBucket() bool { return isBucket(s.location) }

func (s *store) isBorrowed() bool {
	_, borrowed := s.Resumer.(control.Borrowed)
	return borrowed
}

func (s *store) close() error { return s.Resumer.(io.Closer).Close() }

func isBucket(location string) bool { return strings.Contains(location, "://") }

// locations returns where the routes keep their files.
func (s *Site) locations() (all []string, _ error) {
	for _, r := range s.Config.Routes {
		if r.Relays() {
			continue
		}
		location, err := stores.Canonical(r.Storage)
		if err != nil {
			return nil, err
		} else if !slices.Contains(all, location) {
			all = append(all, location)
		}
	}
	if len(all) == 0 {
		return nil, errors.New("no route keeps files: with these settings, all go to the upstream")
	}
	return all, nil
}

// stores opens the routes' stores, the first time.
func (s *Site) stores(ctx context.Context) ([]*store, error) {
	locations, err := s.locations()
	if err != nil {
		return nil, err
	}
	for _, location := range locations[len(s.opened):] {
		opened, err := s.reach(ctx, location, patience)
		if err != nil {
			return nil, err
		}
		s.opened = append(s.opened, opened)
	}
	return s.opened, nil
}

// Close gives up the stores.
func (s *Site) Close() (err error) {
	for _, opened := range s.opened {
		err = errors.Join(err, opened.close())
	}
	s.opened = nil
	return err
}

// patience is how long a command waits for a gateway that is starting or stopping,
// and so has its directory locked without lending it.
const patience = 2 * time.Second

// reach returns a store that exists. It opens a directory only if no gateway has.
func (s *Site) reach(ctx context.Context, location string, patience time.Duration) (*store, error) {
	if isBucket(location) {
		return s.open(ctx, s.Config, location)
	}
	if _, err := os.Stat(filepath.Join(location, formatFile)); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no store in %s; name the gateway's with --storage or --config", location)
	}
	for start := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		if borrowed, err := control.Borrow(ctx, location); err == nil {
			return &store{borrowed, location}, nil
		} else if !errors.Is(err, control.ErrNoGateway) {
			return nil, err
		}
		if opened, err := s.open(ctx, s.Config, location); err == nil || time.Since(start) > patience || ctx.Err() != nil {
			return opened, err
		}
	}
}

// formatFile is in every disk store.
const formatFile = "sluice-format"

// open opens a store in this process, and makes it if need be.
func (s *Site) open(ctx context.Context, cfg config.Config, location string) (*store, error) {
	// Opening writes to a directory, and its owner could not change what root has written.
	if info, err := os.Stat(filepath.Join(location, formatFile)); !isBucket(location) && err == nil && control.Owner(info) != os.Geteuid() {
		return nil, fmt.Errorf("the store in %s belongs to user %d; run the command as that user, as with sudo -u '#%[2]d'", location, control.Owner(info))
	}
	opened, err := stores.NewOpener(cfg, s.Log).Open(ctx, location)
	if err != nil {
		return nil, err
	}
	return &store{opened.(storage.Resumer), location}, nil
}

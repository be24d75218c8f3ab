package app

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/config"
)

// Reload gives the gateway new settings, without dropping a connection. Requests
// that are running finish under the old ones. On an error nothing changes, and
// it is an error to change a listener, the log or how stores and Redis are reached.
func (g *Gateway) Reload(cfg config.Config) error {
	cfg, err := cfg.Resolve()
	if err != nil {
		return err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	old, opened := g.current.Load(), len(g.stores)
	if g.ctx.Err() != nil {
		return errShuttingDown
	}
	if err := errors.Join(needsRestart(old.cfg, cfg), checkOpenDoor(cfg, g.addr)); err != nil {
		return err
	}
	s, err := g.open(cfg)
	if err != nil {
		return errors.Join(err, g.closeStores(opened))
	}
	g.current.Store(s)
	g.admitCommands()
	old.stopUpkeep()
	g.retiring.Go(func() {
		for idle := false; !idle && g.ctx.Err() == nil; idle = old.edge.Running.Load() == 0 {
			time.Sleep(100 * time.Millisecond) // also for a request that has only just picked it
		}
		old.close()
	})
	return nil
}

// needsRestart names the changed settings that a running gateway cannot take.
func needsRestart(a, b config.Config) error {
	var keys []string
	for _, key := range []struct {
		name string
		same bool
	}{
		{"listen", a.Listen == b.Listen}, {"admin_listen", a.AdminListen == b.AdminListen}, {"tls", a.TLS == b.TLS},
		{"http2", a.HTTP2 == b.HTTP2}, {"idle_timeout", a.IdleTimeout == b.IdleTimeout}, {"log", a.Log == b.Log},
		{"redis", a.Redis == b.Redis}, {"catalog", a.Catalog == b.Catalog}, {"s3", a.S3 == b.S3}, {"fsync", a.Fsync == b.Fsync},
		{"direct_writes", a.DirectWrites == b.DirectWrites}, {"file_mode", a.FileMode == b.FileMode}, {"dir_mode", a.DirMode == b.DirMode},
	} {
		if !key.same {
			keys = append(keys, key.name)
		}
	}
	if len(keys) > 0 {
		return fmt.Errorf("a change of %s needs a restart", strings.Join(keys, ", "))
	}
	return nil
}

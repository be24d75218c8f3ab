package servers

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/sluice-gateway/sluice/bench/internal/proc"
)

// The sinks at which a server stands in front of an application.
const (
	// Relay is the nethttp peer, which discards files and serves Job.Page.
	Relay Sink = "relay"
	// Site is the same in Django, under two gunicorn workers that take one request each.
	Site Sink = "site"
)

// IsApplication reports whether requests are passed on.
func (s Sink) IsApplication() bool { return s == Relay || s == Site }

// Keeps reports whether files are stored.
func (s Sink) Keeps() bool { return s != Discard && !s.IsApplication() }

// startApplication runs what stands behind the server. Its CPU is not counted.
func (in *Instance) startApplication(ctx context.Context, t *Tools) (err error) {
	if in.upstream, err = proc.FreeAddr(); err != nil {
		return err
	}
	page := filepath.Join(in.Dir, "page.html")
	if err := os.WriteFile(page, in.Page, 0o644); err != nil {
		return err
	}
	cmd := exec.Command(t.Peers, "-server", NetHTTP, "-listen", in.upstream, "-page", page)
	if in.Sink == Site {
		cmd = gunicorn(t, in.upstream, "--workers", "2")
		cmd.Env = []string{"PAGE=" + page}
	}
	_, err = in.start(ctx, cmd, in.upstream)
	return err
}

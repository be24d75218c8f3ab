package app

import (
	"cmp"
	"fmt"
	"reflect"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/app/fiberupload"
	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/app/internal/forward"
	"github.com/sluice-gateway/sluice/app/internal/resumable"
	"github.com/sluice-gateway/sluice/app/internal/webhook"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// route is a config.Route made ready to serve.
type route struct {
	config.Route
	g    *Gateway
	plan RoutePlan

	auth   *auth.Authenticator
	limits upload.Limits
	rules  upload.Rules
	key    upload.KeyFunc // nil for a file's ID
	steps  []step
	// ownerQuota is the tightest bound that a step puts on an owner, or 0.
	ownerQuota int64

	store     *store
	forwarder *forward.Forwarder  // nil if off
	webhook   *webhook.Dispatcher // nil if off
	tus       *resumable.Server   // nil if off
}

func (g *Gateway) newRoute(settings config.Route, own map[string]HandlerFactory) (r *route, err error) {
	r = &route{Route: settings, g: g, limits: limitsOf(settings.Limits), rules: rulesOf(settings.Validate)}
	if r.auth, err = g.authenticator(*settings.Auth); err != nil {
		return nil, err
	}
	if settings.Key != "{id}" {
		if r.key, err = upload.ParseKeyPattern(settings.Key); err != nil {
			return nil, fmt.Errorf("key: %w", err)
		}
	}
	if err := r.compileChain(own); err != nil {
		return nil, err
	}
	if settings.Forward != nil {
		if r.forwarder, err = forward.New(*settings.Forward); err != nil {
			return nil, fmt.Errorf("forward: %w", err)
		}
	}
	return r, nil
}

// authenticator returns the one that an earlier route with these settings has,
// so that they share their connections and keys, or else a new one.
func (g *Gateway) authenticator(settings config.Auth) (*auth.Authenticator, error) {
	for _, r := range g.routes {
		if reflect.DeepEqual(*r.Auth, settings) {
			return r.auth, nil
		}
	}
	return auth.New(g.ctx, settings)
}

func (r *route) open() (err error) {
	if r.store, err = r.g.openStore(r.Storage); err != nil {
		return err
	}
	if r.openTus(); r.Webhook == nil {
		return nil
	}
	r.webhook, err = webhook.New(webhook.Options{
		Route: r.Path, Store: r.store.Resumer, Target: *r.Webhook, Claims: r.g.shared,
		URL:     func(info storage.Info) string { return r.g.cfg.PublicURL + filePath(info.ID, info.Key) },
		OnError: r.g.warn("a webhook was not delivered, and will be tried again"),
	})
	return err
}

func (r *route) close() {
	if r.forwarder != nil {
		r.forwarder.Close()
	}
}

// middleware returns the settings with which the route's requests are parsed.
func (r *route) middleware() fiberupload.Config {
	cfg := r.g.cfg
	return fiberupload.Config{
		Handlers:    chainOfRequest,
		Limits:      r.limits,
		IdleTimeout: time.Duration(cfg.IdleTimeout),
		MinRate:     int64(cfg.MinRate),
		ChunkSize:   r.g.chunkSize(),
		WindowSize:  int(cfg.WindowSize),
		DeferCommit: true,
	}
}

// chunkSize is the store's vote, and the size for a chain in which nobody votes.
func (g *Gateway) chunkSize() int {
	return cmp.Or(int(g.cfg.ChunkSize), int(g.cfg.WindowSize)&^3, upload.DefaultWindowSize)
}

// rawName returns what follows the route's path in path, if it lies below it.
func (r *route) rawName(path string) (name string, ok bool) {
	rest, ok := strings.CutPrefix(path, r.Path)
	if !ok || rest == "" {
		return "", ok
	}
	return strings.CutPrefix(rest, "/")
}

func limitsOf(l config.Limits) upload.Limits {
	return upload.Limits{
		MaxRequestSize: int64(l.MaxRequestSize), MaxFileSize: int64(l.MaxFileSize),
		MaxFiles: l.MaxFiles, MaxFields: l.MaxFields,
		MaxFieldsSize: int64(l.MaxFieldsSize), MaxPartHeaderSize: int(l.MaxPartHeaderSize),
	}
}

func rulesOf(settings map[string]config.Rule) upload.Rules {
	rules := make(upload.Rules, len(settings))
	for field, r := range settings {
		rules[field] = upload.Rule{
			Required: r.Required, AllowEmpty: r.AllowEmpty, MaxNameLength: r.MaxNameLength,
			MinSize: int64(r.MinSize), MaxSize: int64(r.MaxSize), Extensions: r.Extensions, Types: r.Types,
			MinFiles: r.MinFiles, MaxFiles: r.MaxFiles,
		}
	}
	return rules
}

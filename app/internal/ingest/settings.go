package ingest

import (
	"context"
	"fmt"
	"reflect"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/notify/forward"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload"
)

// Builder adds routes to a node, from resolved settings. It opens no store and no
// connection.
type Builder struct {
	Node *Node
	// Context ends when the routes take no more requests.
	Context context.Context
	// Own are the program's steps, by name.
	Own map[string]StepFactory

	// Routes with the same settings share their connections and keys.
	settings       []config.Auth
	authenticators []*auth.Authenticator
}

// Add returns the route, which lacks its Store, Quotas and Webhook.
func (b *Builder) Add(settings config.Route) (r *Route, err error) {
	l := settings.Limits
	r = &Route{
		Node: b.Node, Path: settings.Path, Rules: rulesOf(settings.Validate), Charset: settings.Charset,
		Download: settings.Download, KeepsFiles: settings.Delete != nil && !*settings.Delete,
		Rate: l.Rate, MaxPerClient: l.MaxUploadsPerClient, ExpireAfter: time.Duration(settings.ExpireAfter),
		Limits: upload.Limits{
			MaxRequestSize: int64(l.MaxRequestSize), MaxFileSize: int64(l.MaxFileSize), MaxFiles: l.MaxFiles, MaxFields: l.MaxFields,
			MaxFieldsSize: int64(l.MaxFieldsSize), MaxPartHeaderSize: int(l.MaxPartHeaderSize),
		}.WithDefaults(),
	}
	if err := b.setAuth(r, *settings.Auth); err != nil {
		return nil, err
	}
	if settings.Key != "{id}" && !settings.Relays() {
		if r.Key, err = upload.ParseKeyPattern(settings.Key); err != nil {
			return nil, fmt.Errorf("key: %w", err)
		}
	}
	if err := b.setChain(r, settings.Chain); err != nil {
		return nil, err
	}
	if err := b.setApplication(r, settings); err != nil {
		return nil, err
	}
	b.Node.Routes = append(b.Node.Routes, r)
	return r, nil
}

func (b *Builder) setApplication(r *Route, settings config.Route) error {
	r.isPattern = settings.IsPattern()
	target := settings.Forward
	if target == nil {
		return nil
	}
	forwarder, err := forward.New(*target)
	if err != nil {
		return err
	}
	r.Application, r.keepsPath = forwardTo(forwarder, settings.Auth.URLSecret != ""), target.KeepPath
	if target.NamesFiles() {
		r.keeperSecret = string(target.Secret)
	}
	b.Node.Closers = append(b.Node.Closers, forwarder.Close)
	return nil
}

func (b *Builder) setAuth(r *Route, settings config.Auth) (err error) {
	if !settings.Enabled() {
		return nil
	}
	var a *auth.Authenticator
	for i, earlier := range b.settings {
		if reflect.DeepEqual(earlier, settings) {
			a = b.authenticators[i]
		}
	}
	if a == nil {
		if a, err = auth.New(b.Context, settings); err != nil {
			return err
		}
		b.settings, b.authenticators = append(b.settings, settings), append(b.authenticators, a)
		b.Node.Realms = append(b.Node.Realms, r)
	}
	r.Authenticate = func(req *front.Request, question auth.Request) (auth.Grant, error) {
		if settings.Ask != nil {
			origin := req.Origin()
			question.Method, question.URI = req.Method(), req.URI()
			question.ClientIP, question.Proto, question.Host = req.ClientIP().String(), origin.Scheme, origin.Host
		}
		return a.Authenticate(r.Context, question)
	}
	return nil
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

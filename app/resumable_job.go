package app

import (
	"context"
	"errors"
	"net/url"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/app/internal/download"
	"github.com/sluice-gateway/sluice/app/internal/forward"
	"github.com/sluice-gateway/sluice/app/internal/resumable"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// tusJob is one request's share in a resumable upload.
type tusJob struct {
	*job
	// answer is the application's, if the request has forwarded the file, and
	// refusal the error that it stands for.
	answer  *forward.Answer
	refusal error
}

func (t *tusJob) policy() *resumable.Policy {
	r, x := t.route, t.x
	// The whole file is a job of its own: it has no lease, since the upload holds
	// its quota, and no tracker, since progress is that of the request.
	whole := r.newJob(x, t.grant)
	p := &resumable.Policy{
		Owner: t.Owner, AnyOwner: t.grant.FileOwner, Limits: t.limits(),
		Admit: func() (func(), error) { return x.vacate, r.occupy(x) },
		Check: t.check,
		Handlers: func(store *handlers.Store) []upload.Handler {
			whole.store.Storage, whole.store.ID = store.Storage, store.ID
			return whole.chain()
		},
		Commit:    whole.commit,
		UploadURL: t.uploadURL,
		FileURL:   func(id, key string) string { return x.baseURL() + filePath(id, key) },
		Download:  t.download,
		MayDelete: t.mayDelete,
	}
	if t.tracker != nil {
		p.Progress = t.tracker.Update
	}
	if r.forwarder != nil {
		p.Deliver = t.deliver
	}
	return p
}

// check applies what the route's rules and quota steps can say without the bytes.
func (t *tusJob) check(part upload.Part, length int64) error {
	for _, s := range t.route.Chain {
		for _, bound := range [...]struct {
			what  string
			limit config.Size
		}{{"file", s.Quota.File}, {"request", s.Quota.Request}} {
			if bound.limit > 0 && length > int64(bound.limit) {
				err := upload.TooLarge(bound.what, int64(bound.limit))
				err.Detail += " (quota." + bound.what + ")"
				return err
			}
		}
	}
	return t.route.rules.Precheck(part, length)
}

func (t *tusJob) deliver(_ context.Context, form *upload.Form) (err error) {
	var outcome forward.Outcome
	switch outcome, t.answer, err = t.forward(form); outcome {
	case forward.Unknown:
		return errors.Join(err, resumable.ErrUndecided)
	case forward.Refused:
		if err == nil {
			t.refusal = upload.Errorf(t.answer.Status, "refused", "the application answered with status %d", t.answer.Status)
			return t.refusal
		}
	case forward.Accepted:
		return nil
	}
	return err
}

// relayHeaders passes on what fits of the application's answer to a success, for
// which the protocol fixes the status and leaves no room for a body.
func (t *tusJob) relayHeaders() {
	h := &t.x.ctx.Response.Header
	for name, values := range t.answer.Header {
		if name == fasthttp.HeaderSetCookie || strings.HasPrefix(name, "X-") && name != requestIDHeader {
			for _, value := range values {
				h.Add(name, value)
			}
		}
	}
}

// uploadURL keeps a signed URL's token, which the later requests need as well.
func (t *tusJob) uploadURL(id string) string {
	location := t.x.baseURL() + t.route.tusPath() + "/" + id
	if token := t.x.ctx.QueryArgs().Peek("token"); len(token) > 0 {
		location += "?token=" + url.QueryEscape(string(token))
	}
	return location
}

func (t *tusJob) download(key string) error {
	g := t.route.g
	r, info, err := t.route.store.Open(g.ctx, key)
	if err != nil {
		return err
	}
	if expired(info) || info.ID != resumable.ID(t.x.ctx) {
		_ = r.Close() // it was not read
		return storage.ErrNotFound
	}
	return download.Options{IdleTimeout: time.Duration(g.cfg.IdleTimeout)}.Serve(t.x.ctx, r, info)
}

// mayDelete keeps credentials that can only upload from removing a stored file.
func (t *tusJob) mayDelete() error {
	grant, err := t.route.authenticate(t.x, auth.Delete, resumable.ID(t.x.ctx))
	if err == nil && !grant.Owns(t.Owner) {
		return storage.ErrNotFound
	}
	return err
}

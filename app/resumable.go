package app

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/app/internal/resumable"
	"github.com/sluice-gateway/sluice/app/internal/stream"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// This file gives tus the route's policy. The protocol is in package resumable.

// openTus sets r.tus, unless the route takes no resumable uploads.
func (r *route) openTus() {
	if r.Tus == "off" {
		return
	}
	g := r.g
	r.tus = &resumable.Server{
		Storage: r.store.Resumer, Locker: g.shared, Route: r.Path, Field: rawField,
		ExpireAfter: time.Duration(r.TusExpireAfter),
		ReadOnly:    !slices.ContainsFunc(r.steps, func(s step) bool { return s.name == "compress" || builtins[s.name] == nil }),
		Stream:      stream.Options{IdleTimeout: time.Duration(g.cfg.IdleTimeout), MinRate: int64(g.cfg.MinRate)},
		ChunkSize:   g.chunkSize(), WindowSize: int(g.cfg.WindowSize),
		OnError: g.warn("a resumable upload was not tidied up"),
	}
	if r.ownerQuota > 0 {
		r.tus.Quotas, r.tus.Quota = g.shared, r.ownerQuota
	}
}

// tusPath is where uploads are created, without the last slash.
func (r *route) tusPath() string { return strings.TrimSuffix(r.Tus, "/") }

// takesTus reports whether path is the route's tusPath, or an upload's below it.
func (r *route) takesTus(path string) bool {
	rest, ok := strings.CutPrefix(strings.TrimSuffix(path, "/"), r.tusPath())
	return ok && r.tus != nil && (rest == "" || rest[0] == '/' && storage.IsID(rest[1:]))
}

// serveTus answers a request below the route's tusPath.
func (r *route) serveTus(x *exchange) error {
	if answered, err := resumable.Negotiate(x.ctx, r.limits); answered || err != nil {
		return err
	}
	if !r.takesTus(string(x.ctx.URI().PathOriginal())) {
		return upload.Errorf(404, "upload_not_found", "there is no such upload")
	}
	t, err := r.admitTus(x)
	if err != nil {
		return err
	}
	err = r.tus.Serve(r.g.ctx, x.ctx, t.policy())
	switch {
	case t.answer == nil:
	case err == nil:
		t.relayHeaders()
	case errors.Is(err, t.refusal) && resumable.Method(x.ctx) != fasthttp.MethodHead:
		t.answer.Header.Del(fasthttp.HeaderLocation) // it would pass for the upload's
		t.answer.Write(&x.ctx.Response)
		x.finish(err)
		return nil
	}
	return err
}

// expectTus refuses what it can before the client sends a body.
func (r *route) expectTus(x *exchange) error {
	x.route = r.tusPath()
	if answered, err := resumable.Negotiate(x.ctx, r.limits); answered || err != nil {
		return err
	}
	t, err := r.admitTus(x)
	if err != nil {
		return err
	}
	return r.tus.Precheck(x.ctx, t.policy())
}

// admitTus authenticates a request, and counts a creation against the rate. As
// with admit, a second call returns what the first one granted.
func (r *route) admitTus(x *exchange) (*tusJob, error) {
	if x.job != nil {
		return &tusJob{job: x.job}, nil
	}
	action, fileID, method := auth.Upload, "", resumable.Method(x.ctx)
	if method == fasthttp.MethodGet {
		action, fileID = auth.Download, resumable.ID(x.ctx)
	}
	grant, err := r.authenticate(x, action, fileID)
	if err != nil {
		return nil, err
	}
	x.job = r.newJob(x, grant)
	if method == fasthttp.MethodPost || method == fasthttp.MethodPatch {
		if err := x.job.track(max(int64(x.ctx.Request.Header.ContentLength()), -1)); err != nil {
			return nil, err
		}
		if err := x.checkEncoding(); err != nil {
			return nil, err
		}
	}
	if method == fasthttp.MethodPost {
		err = r.throttle(x)
	}
	return &tusJob{job: x.job}, err
}

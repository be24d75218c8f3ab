package app

import (
	"cmp"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/app/internal/progress"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/handlers/sniff"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

const progressHeader = "X-Progress-ID"

// job is one upload on its way through a route: it makes the chain, and holds
// what the chain's handlers share.
type job struct {
	Upload
	route *route
	x     *exchange
	grant auth.Grant
	// name is that of a file sent without a form.
	name string
	// store is the chain's store handler, whose Storage and ID may be replaced
	// before the chain is made.
	store handlers.Store

	lease   *coord.Lease // nil without an owner's quota
	charged bool         // a handler charges the lease
	tracker *progress.Tracker
	record  *storage.Entry // the webhook's, committed with the files
}

func (r *route) newJob(x *exchange, grant auth.Grant) *job {
	j := &job{Upload: Upload{Route: r.Path, Owner: grant.Owner, RequestID: x.id}, route: r, x: x, grant: grant}
	j.store.Storage = r.store.Resumer
	return j
}

// track starts reporting progress, if the client asks for it.
func (j *job) track(total int64) (err error) {
	g := j.route.g
	if !g.cfg.Progress && !j.route.has("progress") {
		return nil
	}
	if id := j.x.progressID(); id != "" {
		j.tracker, err = g.progress.Start(j.Owner, id, total)
	}
	return err
}

// progressID is in a header, or in the query for a plain HTML form.
func (x *exchange) progressID() string {
	id := x.ctx.Request.Header.Peek(progressHeader)
	if len(id) == 0 && len(x.ctx.URI().QueryString()) > 0 {
		id = x.ctx.QueryArgs().Peek(progressHeader)
	}
	return string(id)
}

// leaseQuota has the chain charge the owner's quota, if the route has one.
func (j *job) leaseQuota() {
	if r := j.route; r.ownerQuota > 0 {
		j.lease = coord.NewLease(r.g.shared, j.Owner, r.ownerQuota)
	}
}

// end gives back what the job holds.
func (j *job) end(err error) {
	if j.lease != nil {
		j.lease.Close()
	}
	j.tracker.Finish(err)
}

// limits are the route's, as the grant narrows them.
func (j *job) limits() upload.Limits {
	limits := j.route.limits
	limits.MaxFileSize = min(limits.MaxFileSize, cmp.Or(j.grant.MaxSize, limits.MaxFileSize))
	return limits
}

func chainOfRequest(c *fiber.Ctx) []upload.Handler {
	return c.Context().UserValue(exchangeKey{}).(*exchange).job.chain()
}

// chain returns the route's handlers, behind those that the request calls for.
func (j *job) chain() []upload.Handler {
	r := j.route
	chain := make([]upload.Handler, 0, len(r.steps))
	if j.tracker != nil && !r.has("progress") {
		chain = append(chain, j.progressHandler())
	}
	if len(j.grant.Types) > 0 {
		chain = append(chain, &sniff.Handler{Allow: j.grant.Types})
	}
	if j.name != "" && !r.has("digest") && j.declaresDigest() {
		chain = append(chain, &handlers.Digest{})
	}
	for _, s := range r.steps {
		chain = append(chain, s.handler(j))
	}
	return chain
}

func (j *job) declaresDigest() bool {
	h := &j.x.ctx.Request.Header
	return len(h.Peek("Content-Digest"))+len(h.Peek("Repr-Digest"))+len(h.Peek("Content-MD5")) > 0
}

func (j *job) progressHandler() upload.Handler {
	return &handlers.Progress{Report: func(s handlers.ProgressState) { j.tracker.Update(s.Bytes, s.Name) }}
}

func (j *job) storeHandler() upload.Handler {
	r, s := j.route, &j.store
	s.Key, s.Owner, s.Route = r.key, j.Owner, r.Path
	s.ExpireAfter, s.MaxChunkSize = time.Duration(r.ExpireAfter), r.g.chunkSize()
	s.OnCleanupError = r.g.warn("a file could not be taken back")
	if j.grant.KeyPrefix != "" {
		s.Key = j.prefixedKey
	}
	if r.webhook != nil {
		s.BeforeCommit = j.stageRecord
	}
	return s
}

func (j *job) prefixedKey(info upload.KeyInfo) (key string, err error) {
	key = info.File.ID
	if j.route.key != nil {
		if key, err = j.route.key(info); err != nil {
			return "", err
		}
	}
	if key = j.grant.KeyPrefix + "/" + key; len(key) > storage.MaxKeyLength {
		return "", upload.Errorf(422, "key_too_long", "with the token's key_prefix, the key of %q is longer than %d bytes", info.File.Name, storage.MaxKeyLength)
	}
	return key, nil
}

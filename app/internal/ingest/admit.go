package ingest

import (
	"cmp"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/progress"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// Authorize finds out who a request is from, and returns its job.
func (r *Route) Authorize(req *front.Request, action auth.Action, fileID string) (*Job, error) {
	grant, err := r.Identify(req, action, fileID)
	if err != nil {
		return nil, err
	}
	j := &Job{Route: r, Request: req, Grant: grant}
	req.Job = j
	return j, nil
}

// Identify returns what the request's credentials grant.
func (r *Route) Identify(req *front.Request, action auth.Action, fileID string) (auth.Grant, error) {
	if r.isKeeper(req, action, fileID) {
		return r.identifyKeeper(req, action, fileID)
	}
	if action == auth.Delete && r.KeepsFiles {
		return auth.Grant{}, upload.Errorf(403, "delete_forbidden", "the files of this route cannot be deleted").WithSetting("delete")
	} else if r.Authenticate == nil {
		return auth.Grant{}, nil
	}
	question := auth.Request{Client: req, Action: action, FileID: fileID, Token: req.Param("token")}
	if action != auth.Watch { // progress belongs to no route
		question.Route = r.Path
	}
	grant, err := r.Authenticate(req, question)
	req.Owner = grant.Owner
	return grant, err
}

// Begin lets a new upload start, and counts it against its client's rate.
func (j *Job) Begin() error {
	if err := j.Continue(); err != nil || j.Rate.Count == 0 {
		return err
	}
	wait, err := j.Shared.Allow(j.Context, j.Client(), j.Rate)
	if err != nil || wait == 0 {
		return err
	}
	return j.Request.RetryAfter(wait, upload.Errorf(429, "rate_limited",
		"the client has started more than the limit of %v uploads", j.Rate).WithSetting("rate"))
}

// Continue is Begin for a later request of the same upload. It starts reporting
// progress, if the client asks for that.
func (j *Job) Continue() (err error) {
	if !j.ReportAll && !j.Traits.Reports {
		return nil
	}
	if id := progress.ID(j.Request); id != "" {
		j.tracker, err = j.Progress.Start(j.Grant.Owner, id, j.Request.Length())
	}
	return err
}

// Report tells whoever watches how many of the request's bytes have arrived.
func (j *Job) Report(received int64, fileName string) { j.tracker.Update(received, fileName) }

// Occupy counts the request among the running uploads of the node and of its
// client, until Vacate or its end.
func (j *Job) Occupy() error {
	j.running = true
	if j.Running.Add(1) > int64(j.MaxRunning) && j.MaxRunning > 0 {
		return j.Request.RetryAfter(time.Second, upload.Errorf(503, "overloaded",
			"the server is at its limit of %d uploads at once", j.MaxRunning).WithSetting("max_concurrent_uploads"))
	}
	if j.MaxPerClient == 0 {
		return nil
	}
	release, ok, err := j.Shared.Acquire(j.Context, j.Client(), j.MaxPerClient)
	if err != nil {
		return err
	} else if !ok {
		return j.Request.RetryAfter(time.Second, upload.Errorf(429, "too_many_uploads",
			"the client is at its limit of %d uploads at once", j.MaxPerClient).WithSetting("max_uploads_per_client"))
	}
	j.freeSlot = release
	return nil
}

// Vacate undoes Occupy.
func (j *Job) Vacate() {
	if j.freeSlot != nil {
		j.freeSlot()
	}
	if j.running {
		j.Running.Add(-1)
	}
	j.freeSlot, j.running = nil, false
}

// Client names the client on this route: its owner, or else its address.
func (j *Job) Client() string {
	if owner := j.Grant.Owner; owner != "" {
		return j.Path + " owner " + owner
	}
	addr := j.Request.ClientIP()
	if network, err := addr.Prefix(64); err == nil { // an IPv6 host has a whole /64 to pick from
		addr = network.Addr()
	}
	return j.Path + " address " + addr.String()
}

// limits are the route's, as the grant narrows them.
func (j *Job) limits() upload.Limits {
	limits := j.Limits
	limits.MaxFileSize = min(limits.MaxFileSize, cmp.Or(j.Grant.MaxSize, limits.MaxFileSize))
	return limits
}

// CheckSpace refuses n more bytes if the store knows that it has no room for them.
func (j *Job) CheckSpace(n int64) error {
	const worthAsking = 1 << 20 // fewer bytes find out as quickly by trying
	reporter, ok := j.Store.Storage.(storage.SpaceReporter)
	if !ok || n < worthAsking || j.Traits.Discards && !j.Resumable {
		return nil
	}
	if free, err := reporter.FreeSpace(); err == nil && n > free {
		return upload.Errorf(507, "insufficient_storage", "the upload of %d bytes is larger than the server's free space", n)
	}
	return nil
}

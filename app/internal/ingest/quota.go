package ingest

import (
	"cmp"
	"math"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
)

// An owner's quota counts files as they were sent. An upload that ends with its
// request is charged through a lease, as its bytes arrive. One that outlives the
// request holds its share under its own id.

const notCounted = "a quota was not brought up to date; the next count mends it"

// charger returns the handler that charges the job's lease.
func (j *Job) charger() upload.Handler {
	j.lease = coord.NewLease(j.Quotas, j.Grant.Owner, j.OwnerQuota)
	return &handlers.Quota{Owner: j.lease}
}

// CheckQuota refuses a large file that cannot fit, before its bytes are sent.
func (j *Job) CheckQuota(size int64) error {
	const worthAsking = 1 << 20
	if j.OwnerQuota == 0 || size < min(worthAsking, j.OwnerQuota+1) {
		return nil
	}
	_, err := j.Hold(j.Grant.Owner, "check", size, 0) // it lapses at once
	return err
}

// settleLease charges the owner for the files that were stored.
func (j *Job) settleLease(form *upload.Form) {
	sizes := make(map[string]int64, len(form.Files))
	for _, file := range form.Files {
		if file.Key != "" {
			sizes[file.ID] = file.SentSize()
		}
	}
	j.Warn(notCounted, j.lease.Settle(j.Context, sizes))
}

// Hold sets an unfinished upload's share of the quota, and returns the room left.
func (r *Route) Hold(owner, id string, size int64, ttl time.Duration) (room int64, err error) {
	if r.OwnerQuota == 0 {
		return math.MaxInt64, nil
	}
	return r.Quotas.Hold(r.Context, cmp.Or(r.Payer, owner), id, size, r.OwnerQuota, ttl)
}

// Settle ends a hold. If the upload has left a file, its owner is charged size.
func (r *Route) Settle(owner, id string, size int64, stored bool) {
	if r.OwnerQuota == 0 {
		return
	}
	files := map[string]int64{}
	if stored {
		files[id] = size
	}
	r.Warn(notCounted, r.Quotas.Settle(r.Context, cmp.Or(r.Payer, owner), id, files))
}

// refund gives an owner the room of a file that is gone.
func (r *Route) refund(owner, id string) {
	if r.OwnerQuota > 0 {
		r.Warn(notCounted, r.Quotas.Remove(r.lasting(), owner, id))
	}
}

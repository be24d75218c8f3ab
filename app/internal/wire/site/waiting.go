package site

import (
	"net/http"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/ingest"
	"github.com/sluice-gateway/sluice/app/internal/resume"
	"github.com/sluice-gateway/sluice/app/internal/spool"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// This file has the rules for all files that wait in the storage for their form:
// those that went ahead, and those that come in pieces.

// longestWait is how long such a file is kept after its last byte.
const longestWait = 6 * time.Hour

// leastShare is the room that even an empty one takes, for its state.
const leastShare = 64 << 10

// Waiting returns where a route's files wait, each for a term, in a store that is a
// storage.Resumer. Those of all routes together have size bytes.
func Waiting(route ingest.Route, store *ingest.Store, size int64, term time.Duration) *resume.Uploads {
	route.Store, route.Quotas, route.OwnerQuota = store, route.Shared, size
	route.Payer = "\x00ahead" // which is no owner's name
	return &resume.Uploads{
		Route: &route, Storage: store.Storage.(storage.Resumer), Locker: route.Shared, Term: min(term, longestWait), LeastShare: leastShare,
	}
}

// BlameSpool names the right setting if a file has found no room to wait in.
func BlameSpool(err error) error {
	if err != nil && upload.AsError(err).Code == coord.CodeQuotaExceeded {
		return spool.ErrFull
	}
	return err
}

// mayComeAgain reports whether a client may repeat a request that has ended: after a
// failure that can pass, or a redirect that keeps the body.
func mayComeAgain(req *front.Request, failure error) bool {
	if failure != nil {
		return !ingest.IsFinal(failure)
	}
	status := req.Status()
	return status >= 400 && !ingest.IsFinal(answered(status)) || status == http.StatusTemporaryRedirect || status == http.StatusPermanentRedirect
}

func answered(status int) error {
	return upload.Errorf(max(status, 400), "refused", "the application has had the form, and answered with status %d", status)
}

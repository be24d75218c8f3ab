// Package watch answers those who ask for an upload's progress.
package watch

import (
	"net/url"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/ingest"
	"github.com/sluice-gateway/sluice/app/internal/progress"
	"github.com/sluice-gateway/sluice/upload"
)

// Serve reports an upload to its owner, and one on an anonymous route to anyone
// who knows its id.
func Serve(node *ingest.Node, req *front.Request) error {
	id := strings.Trim(strings.TrimPrefix(req.Path(), progress.Path), "/")
	if id, _ = url.PathUnescape(id); id == "" {
		id = progress.ID(req)
	}
	owner, refusal := watcher(node, req)
	if (owner != "" || refusal != nil) && slices.ContainsFunc(node.Routes, func(r *ingest.Route) bool { return r.Authenticate == nil }) {
		known := func(owner string) bool { _, err := node.Progress.Get(node.Context, owner, id); return err == nil }
		switch {
		case refusal != nil && slices.Contains([]string{"unauthenticated", "forbidden"}, upload.AsError(refusal).Code):
			// A stranger may be waiting for an anonymous upload to begin.
			refusal = nil
		case known("") && (refusal != nil || !known(owner)):
			// A browser sends its cookies, and a client its key, to an anonymous route too.
			owner, refusal = "", nil
		}
	}
	if refusal != nil {
		return refusal
	}
	return node.Progress.Serve(req, owner, id)
}

// watcher returns whoever any route takes the request to be from, or "" if all
// routes are anonymous.
func watcher(node *ingest.Node, req *front.Request) (owner string, refusal error) {
	for _, r := range node.Realms {
		grant, err := r.Identify(req, auth.Watch, "")
		if err == nil {
			return grant.Owner, nil
		}
		refusal = err
	}
	return "", refusal
}

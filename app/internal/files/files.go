// Package files serves stored files: it finds one by its URL, and has it
// downloaded or deleted under the policy of the route that took it.
package files

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/app/internal/files/download"
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/ingest"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// Serve answers GET, HEAD and DELETE of a file.
func Serve(node *ingest.Node, req *front.Request) error {
	id, key, ok := ingest.ParseFilePath(req.Path())
	if !ok {
		return storage.ErrNotFound
	}
	action := auth.Download
	if req.Method() == http.MethodDelete {
		action = auth.Delete
	}
	file, route, err := find(node, req, action, id, key)
	if err != nil {
		return err
	}
	defer file.Close()
	if action == auth.Download {
		return file.Serve(options(route, file))
	}
	if err := file.Check(); err != nil {
		return err
	}
	req.Send(http.StatusNoContent, nil)
	return route.Delete(file.Info)
}

// Send answers with a file that the job is known to have a right to.
func Send(job *ingest.Job, id, key string) error {
	file, err := open(job.Node, job.Request, job.Store, id, key)
	if err != nil {
		return err
	}
	defer file.Close()
	return file.Serve(options(job.Route, file))
}

func options(route *ingest.Route, file *download.File) download.Options {
	return download.Options{
		IdleTimeout: route.Pace.IdleTimeout, Digest: route.Traits.Faithful, Inline: route.Download.Inline,
		Public: isPublic(route, file), MaxAge: time.Duration(route.Download.MaxAge), RedirectAbove: int64(route.Download.RedirectAbove),
	}
}

// isPublic holds only for a route's own files. Those that it stands in for may
// have been sent as private.
func isPublic(route *ingest.Route, file *download.File) bool {
	return route.Download.Public && route.Path == file.Route
}

// judge returns the route whose policy holds for a file. One whose record was lost
// names no route and may be anyone's, so any route that asks for credentials comes first.
func judge(node *ingest.Node, store *ingest.Store, file *download.File) *ingest.Route {
	if file.Route == "" && file.Owner == "" {
		if i := slices.IndexFunc(node.Routes, func(r *ingest.Route) bool { return r.Store == store && r.Authenticate != nil }); i >= 0 {
			return node.Routes[i]
		}
	}
	return node.RouteOf(store, file.Route)
}

// find returns a file if the request may act on it. Another owner's does not exist.
func find(node *ingest.Node, req *front.Request, action auth.Action, id, key string) (*download.File, *ingest.Route, error) {
	failure := storage.ErrNotFound
	for _, store := range node.Stores {
		file, err := open(node, req, store, id, key)
		if err == nil {
			route := judge(node, store, file)
			if action == auth.Download && isPublic(route, file) {
				return file, route, nil
			}
			var grant auth.Grant
			if grant, err = route.Identify(req, action, id); err == nil && grant.Owns(file.Owner) {
				return file, route, nil
			}
			file.Close()
		}
		if err != nil && !errors.Is(err, storage.ErrNotFound) {
			failure = err // the file may yet be in another store
		}
	}
	return nil, nil, failure
}

func open(node *ingest.Node, req *front.Request, store *ingest.Store, id, key string) (*download.File, error) {
	_, signs := store.Storage.(storage.URLSigner)
	mayRedirect := signs && slices.ContainsFunc(node.Routes, func(r *ingest.Route) bool { return r.Store == store && r.Download.RedirectAbove > 0 })
	file, err := download.Find(node.Context, req, store.Storage, key, mayRedirect)
	if err == nil && (file.ID != id || ingest.Expired(file.Info)) {
		file.Close()
		return nil, storage.ErrNotFound
	}
	return file, err
}

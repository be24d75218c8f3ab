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
	"github.com/sluice-gateway/sluice/upload/storage"
)

// filePath is where a file is served: /files/<id>, followed by its key if that
// is not the id. So the key finds the file without an index, and the id guards
// it even when the key can be guessed.
func filePath(id, key string) string {
	if key == id {
		return filesPath + "/" + id
	}
	return filesPath + "/" + id + "/" + (&url.URL{Path: key}).EscapedPath()
}

// parseFilePath is the inverse of filePath.
func parseFilePath(path string) (id, key string, ok bool) {
	id, escaped, hasKey := strings.Cut(strings.TrimPrefix(path, filesPath+"/"), "/")
	if !hasKey {
		escaped = id
	}
	key, err := url.PathUnescape(escaped)
	return id, key, err == nil && storage.IsID(id) && storage.CheckKey(key) == nil && key[0] != '.'
}

// stored is a file that a request has found.
type stored struct {
	storage.Info
	route *route
	// Reader is open if the request wants the bytes.
	storage.Reader
}

// serveFile answers GET, HEAD and DELETE of a file.
func (g *Gateway) serveFile(x *exchange) error {
	id, key, ok := parseFilePath(string(x.ctx.URI().PathOriginal()))
	if !ok {
		return storage.ErrNotFound
	}
	if !x.ctx.IsDelete() {
		return g.download(x, id, key)
	}
	file, err := g.find(x, auth.Delete, id, key)
	if err != nil {
		return err
	}
	x.ctx.SetStatusCode(fasthttp.StatusNoContent)
	return file.route.remove(g.ctx, file.Info)
}

func (g *Gateway) download(x *exchange, id, key string) error {
	file, err := g.find(x, auth.Download, id, key)
	if err != nil {
		return err
	}
	return download.Options{IdleTimeout: time.Duration(g.cfg.IdleTimeout)}.Serve(x.ctx, file.Reader, file.Info)
}

// find returns a file if the request may act on it, under the authentication of
// the route that took it. Another owner's file does not exist.
func (g *Gateway) find(x *exchange, action auth.Action, id, key string) (stored, error) {
	failure := storage.ErrNotFound
	for _, s := range g.stores {
		var file stored
		var err error
		if action == auth.Download {
			file.Reader, file.Info, err = s.Open(g.ctx, key)
		} else {
			file.Info, err = s.Stat(g.ctx, key)
		}
		if err != nil {
			if !errors.Is(err, storage.ErrNotFound) {
				failure = err // the file may yet be in another store
			}
			continue
		}
		if file.ID == id && !expired(file.Info) {
			file.route = g.routeOf(s, file.Info)
			grant, err := file.route.authenticate(x, action, id)
			if err == nil && grant.Owns(file.Owner) {
				return file, nil
			} else if err != nil {
				failure = err
			}
		}
		if file.Reader != nil {
			_ = file.Close() // it was only read
		}
	}
	return stored{}, failure
}

func expired(info storage.Info) bool { return !info.Expires.IsZero() && time.Now().After(info.Expires) }

// routeOf returns the route that took a file. If that is no longer in the
// config, the first route of the same store stands in for it.
func (g *Gateway) routeOf(s *store, info storage.Info) (found *route) {
	for _, r := range g.routes {
		if r.store == s && (found == nil || r.Path == info.Route) {
			found = r
		}
	}
	return found
}

// remove deletes a file, and gives its owner the room back.
func (r *route) remove(ctx context.Context, info storage.Info) error {
	err := r.store.deleteFile(ctx, info)
	if r.ownerQuota == 0 {
		return err
	}
	if err != nil && !errors.Is(err, storage.ErrNotFound) { // the file may be gone all the same, as after a failed sync
		if _, missing := r.store.Stat(ctx, info.Key); !errors.Is(missing, storage.ErrNotFound) {
			return err
		}
	}
	r.g.warn("a quota was not refunded; the next count mends it")(r.g.shared.Remove(ctx, info.Owner, info.ID))
	return err
}

// Package list answers GET /files with the caller's own files.
package list

import (
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/ingest"
	"github.com/sluice-gateway/sluice/internal/mediatype"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// Covers reports whether a route's files are listed. Those of an anonymous route
// are not, since there a file's URL is all that guards it.
func Covers(r *ingest.Route) bool { return r.Authenticate != nil && r.Store != nil }

type answer struct {
	Files []file `json:"files"`
	Next  string `json:"next,omitempty"`
	Usage usage  `json:"usage"`
}

// file is as in an upload's answer, but for the field, which no store records.
type file struct {
	ID          string `json:"id"`
	Name        string `json:"name"`
	Size        int64  `json:"size"`
	ContentType string `json:"content_type"`
	storage.Checksums
	Encoding string    `json:"encoding,omitempty"`
	URL      string    `json:"url"`
	Key      string    `json:"key"`
	Route    string    `json:"route"`
	Created  time.Time `json:"created"`
	Expires  time.Time `json:"expires,omitzero"`
}

// usage is what the caller has on the listed routes, whatever the page and the times.
type usage struct {
	Files  int64   `json:"files"`
	Bytes  int64   `json:"bytes"`
	Quotas []quota `json:"quotas"`
}

// quota is what a route would hold the caller's next upload against.
type quota struct {
	Route string `json:"route"`
	Used  int64  `json:"used"`
	Limit int64  `json:"limit"`
}

// Serve answers with one page of the files.
func Serve(node *ingest.Node, req *front.Request) error {
	q, invalid := parseQuery(req.Query())
	owners, err := identify(node, req, q.Route)
	if err != nil {
		return err
	} else if invalid != nil {
		return invalid
	}
	found := search{node: node, owners: owners, query: q}
	if err := found.run(); err != nil {
		return err
	}

	base := req.OwnURL()
	a := answer{Files: []file{}, Usage: usage{found.count, found.bytes, quotas(node, owners, q.Route)}}
	for _, f := range found.page[:min(len(found.page), q.limit)] {
		a.Files = append(a.Files, file{
			ID: f.ID, Name: f.Name, Size: f.SentSize(), ContentType: mediatype.Bare(f.ContentType), Checksums: f.Checksums, Encoding: f.Encoding,
			URL: base + ingest.FilePath(f.ID, f.Key), Key: f.Key, Route: f.Route, Created: f.Created.UTC(), Expires: f.Expires.UTC(),
		})
	}
	if len(found.page) > q.limit {
		a.Next = base + ingest.FilesPath + "?" + q.continued(place(found.page[q.limit-1]))
	}
	body, err := json.Marshal(a)
	if err != nil {
		return err
	}
	h := req.Answer()
	h.Set("Content-Type", "application/json")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cache-Control", "private, no-store")
	req.Send(http.StatusOK, append(body, '\n'))
	return nil
}

// identify returns whose files the request may download on each route. Every route
// is asked by itself: another may know another person by the same name. The
// question is for a download of no file in particular, which neither a token for
// uploading nor one for a single file allows.
func identify(node *ingest.Node, req *front.Request, only string) (map[*ingest.Route]string, error) {
	routes := slices.DeleteFunc(slices.Clone(node.Routes), func(r *ingest.Route) bool { return !Covers(r) })
	if i := slices.IndexFunc(routes, func(r *ingest.Route) bool { return r.Path == only }); i >= 0 {
		routes = routes[i : i+1]
	}
	owners, known := map[*ingest.Route]string{}, ""
	var refusal error
	for _, r := range routes {
		switch grant, err := r.Identify(req, auth.Download, ""); {
		case err == nil && grant.Owner != "":
			owners[r], known = grant.Owner, grant.Owner
		case err == nil:
		case upload.AsError(err).Status >= 500:
			return nil, err // a list that lacks a route would pass for a whole one
		case refusal == nil || upload.AsError(refusal).Code == "unauthenticated":
			refusal = err
		}
	}
	if req.Owner = known; len(owners) > 0 {
		return owners, nil
	} else if refusal == nil {
		refusal = upload.Errorf(http.StatusForbidden, "forbidden", "the credentials name no owner")
	}
	return nil, refusal
}

// quotas leaves out those that cannot be told now, so that a list needs no Redis.
func quotas(node *ingest.Node, owners map[*ingest.Route]string, only string) []quota {
	all := []quota{}
	for _, r := range node.Routes {
		if owners[r] == "" || r.OwnerQuota == 0 || only != "" && r.Path != only {
			continue
		}
		used, err := r.Quotas.Used(node.Context, owners[r])
		if node.Warn("a list of files lacks a quota", err); err == nil {
			all = append(all, quota{r.Path, used, r.OwnerQuota})
		}
	}
	return all
}

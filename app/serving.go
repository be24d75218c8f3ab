package app

import (
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/app/internal/edge"
	"github.com/sluice-gateway/sluice/app/internal/files"
	"github.com/sluice-gateway/sluice/app/internal/files/list"
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/ingest"
	"github.com/sluice-gateway/sluice/app/internal/page"
	"github.com/sluice-gateway/sluice/app/internal/progress"
	"github.com/sluice-gateway/sluice/app/internal/wire/watch"
)

// servingEndpoints are the gateway's own for files, progress and the page.
func (s *setup) servingEndpoints() []edge.Endpoint {
	node := &s.node
	stored := edge.Endpoint{Path: ingest.FilesPath, Below: methods("GET HEAD DELETE"), Serve: func(req *front.Request) error {
		if strings.TrimRight(req.Path(), "/") == ingest.FilesPath {
			return list.Serve(node, req)
		}
		return files.Serve(node, req)
	}}
	if slices.ContainsFunc(node.Routes, list.Covers) {
		stored.At = methods("GET HEAD")
	}
	all := []edge.Endpoint{stored}
	if node.ReportAll || slices.ContainsFunc(node.Routes, func(r *ingest.Route) bool { return r.Traits.Reports }) {
		all = append(all, edge.Endpoint{
			Path: progress.Path, At: methods("GET"), Below: methods("GET"), Serve: func(req *front.Request) error { return watch.Serve(node, req) },
		})
	}
	if i := slices.IndexFunc(s.routes, route.isPlain); s.cfg.Page && i >= 0 {
		all = append(all, edge.Endpoint{Path: "/", At: methods("GET HEAD"), Serve: s.page(s.routes[i])})
	}
	return all
}

// page returns the handler of the upload page for a route.
func (s *setup) page(r route) func(*front.Request) error {
	up := strings.Repeat("../", strings.Count(s.cfg.OwnPrefix(), "/"))
	rule, ok := r.Rules[front.FileField]
	if !ok {
		rule = r.Rules["*"]
	}
	cfg := page.Config{
		UploadURL: up + r.Path[1:], FilesURL: ingest.FilesPath[1:], Route: r.Path,
		NeedsAuth: r.Authenticate != nil, Public: r.Download.Public, Deletes: !r.KeepsFiles,
		MaxFileSize: r.MaxSize(front.FileField), Extensions: rule.Extensions, ExpireAfter: r.ExpireAfter,
	}
	if r.settings.Tus != "off" && r.unfinished != nil {
		cfg.TusURL = up + r.settings.Tus[1:]
	}
	cfg.Narrow(r.OwnerQuota, rule.Types)
	for _, step := range r.settings.Chain {
		cfg.Narrow(0, step.Sniff.Allow)
	}
	return func(req *front.Request) error {
		cfg := cfg
		if r.settings.Auth.URLSecret != "" && req.Param("token") != "" {
			if grant, err := r.Identify(req, auth.Upload, ""); err == nil { // an upload would tell the failure
				cfg.Narrow(grant.MaxSize, grant.Types)
			}
		}
		return page.Serve(req, cfg)
	}
}

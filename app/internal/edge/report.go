package edge

import (
	"regexp"
	"time"

	"github.com/rs/zerolog"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/problem"
	"github.com/sluice-gateway/sluice/app/internal/progress"
	"github.com/sluice-gateway/sluice/upload"
)

// report counts a request that has ended, and writes its line of the log.
func (e *Edge) report(req *front.Request, endpoint *Endpoint, path string, took time.Duration, err error) {
	method, status := req.Method(), req.Status()
	failed := status >= 500 || problem.IsFailure(err)
	if e.Metrics != nil {
		e.Metrics.Observe(endpoint.Path, method, status, failed, took, req.Files, req.Bytes)
	}

	level := zerolog.InfoLevel
	if failed {
		level = zerolog.ErrorLevel
	} else if endpoint.Quiet {
		level = zerolog.DebugLevel
	}
	line := e.Log.WithLevel(level)
	if line == nil {
		return
	}
	var text [64]byte
	line.Str("id", req.ID).Str("method", method).Str("path", e.loggedPath(method, path, endpoint)).Int("status", status)
	line.Bytes("client", req.ClientIP().AppendTo(text[:0]))
	line.Float64("ms", float64(took.Microseconds())/1000)
	if req.Owner != "" {
		line.Str("owner", req.Owner)
	}
	if req.Files > 0 {
		line.Int("files", req.Files).Int64("bytes", req.Bytes)
	}
	if err != nil {
		line.Str("code", upload.AsError(err).Code).Str("error", err.Error())
	}
	line.Msg("request")
}

// loggedPath cuts a path short below its endpoint, since the id of a file or of a
// resumable upload is all that guards it on an anonymous route. Such an id also
// comes in requests that reach no endpoint, as a browser's preflight does.
func (e *Edge) loggedPath(method, path string, endpoint *Endpoint) string {
	const shown = 8
	keep := 512
	switch {
	case endpoint.Own:
		keep = len(e.Site.OwnPrefix) + len(endpoint.Path) + 1 + shown
	case endpoint.Takes != nil: // the site's own path
	case endpoint.Path != "" && method != "PUT":
		keep = len(endpoint.Path) + 1 + shown
	case endpoint.Path == "":
		if at := idInPath.FindStringSubmatchIndex(path); at != nil {
			keep = min(keep, max(at[2], at[4])+shown)
		}
	}
	if len(path) > keep {
		return path[:keep] + "..."
	}
	return path
}

// idInPath finds the id of a file or a resumable upload, or else a progress id.
var idInPath = regexp.MustCompile(`([0-9a-f]{32})|` + progress.Path + `/(.)`)

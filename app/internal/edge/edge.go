// Package edge is around every request to the gateway. It finds the endpoint,
// answers errors and panics, and writes the log and the metrics.
package edge

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/sluice-gateway/sluice/app/internal/admin"
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/problem"
	"github.com/sluice-gateway/sluice/upload"
)

// RequestIDHeader carries the id under which a request is logged.
const RequestIDHeader = "X-Request-Id"

// Endpoint is a path that the gateway serves. The first that takes a request gets it.
type Endpoint struct {
	// Path has no last slash, unless it is "/".
	Path string
	// At and Below list the methods that are taken at Path, and on the paths below it.
	At, Below []string
	// Own puts the Path below the Site's OwnPrefix.
	Own bool
	// Takes, if set, picks the endpoint's requests, in place of all of the above.
	Takes func(x front.Exchange, path string) bool
	// Foreign says that the application words the answers, so they get neither CORS
	// headers nor a request id.
	Foreign bool
	Serve   func(*front.Request) error
	// Quiet logs its successes as debug messages.
	Quiet bool
}

// Edge gives requests to their endpoints.
type Edge struct {
	Endpoints []Endpoint
	Site      front.Site
	CORS      CORS
	Log       zerolog.Logger
	Metrics   *admin.Metrics // nil if off
	// Running counts the requests that have not ended.
	Running atomic.Int64
}

// Handle is a front.Handler.
func (e *Edge) Handle(x front.Exchange, err error) {
	e.Running.Add(1)
	defer e.Running.Add(-1)
	began, req := time.Now(), &front.Request{Exchange: x, Site: &e.Site, ID: requestID(x.Header(RequestIDHeader))}
	endpoint, path, understood := &Endpoint{}, x.Path(), err == nil
	if understood {
		endpoint, err = e.find(x, path)
	}
	if !endpoint.Foreign {
		e.claim(req, understood)
	}
	if understood && !endpoint.Foreign && e.CORS.preflight(x) {
		x.Answer().Del("Allow")
		endpoint, err = &Endpoint{}, nil
	} else if req.Own = endpoint.Own; err == nil {
		err = recovered(endpoint.Serve, req)
	}
	if err != nil && !req.Answered {
		if endpoint.Foreign {
			e.claim(req, understood)
		}
		if problem.Answer(x, err); x.Status() == http.StatusUnauthorized {
			x.Answer().Set("WWW-Authenticate", "Bearer")
		}
	}
	req.End(err)
	e.report(req, endpoint, path, time.Since(began), err)
}

// Claim is for a Foreign endpoint that answers a request in the gateway's own words.
func (e *Edge) Claim(req *front.Request) { e.claim(req, true) }

func (e *Edge) claim(req *front.Request, understood bool) {
	req.Answer().Set(RequestIDHeader, req.ID)
	e.CORS.allow(req.Exchange, understood)
}

var knownMethods = []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE"}

// find returns the request's endpoint, or an empty one and why there is none.
func (e *Edge) find(x front.Exchange, path string) (*Endpoint, error) {
	method := x.Method()
	own, isOwn := below(path, e.Site.OwnPrefix)
	var allowed []string
	for i := range e.Endpoints {
		endpoint := &e.Endpoints[i]
		if endpoint.Takes != nil {
			ours := isOwn && e.Site.OwnPrefix != "" || len(allowed) > 0 && e.CORS.isPreflight(x)
			if !ours && endpoint.Takes(x, path) {
				return endpoint, nil
			}
			continue
		}
		rest, ok := below(path, endpoint.Path)
		if endpoint.Own {
			rest, ok = below(own, endpoint.Path)
			ok = ok && isOwn
		}
		methods := endpoint.Below
		if strings.Trim(rest, "/") == "" {
			methods = endpoint.At
		}
		if ok && slices.Contains(methods, method) {
			return endpoint, nil
		} else if ok {
			allowed = append(allowed, methods...)
		}
	}
	switch {
	case !slices.Contains(knownMethods, method):
		return &Endpoint{}, upload.Errorf(400, "bad_request", "the method is not one that the gateway knows")
	case len(allowed) > 0:
		x.Answer().Set("Allow", strings.Join(allowed, ", "))
		return &Endpoint{}, upload.Errorf(405, "method_not_allowed", "this path takes only %s", strings.Join(allowed, ", "))
	}
	return &Endpoint{}, upload.Errorf(404, "not_found", "there is nothing at this path")
}

// below returns what follows parent in path, if path is parent or lies below it.
func below(path, parent string) (rest string, ok bool) {
	rest, ok = strings.CutPrefix(path, strings.TrimSuffix(parent, "/"))
	return rest, ok && (rest == "" || rest[0] == '/')
}

// recovered turns a panic into an error, so that it costs one request only.
func recovered(serve func(*front.Request) error, req *front.Request) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
	}()
	return serve(req)
}

// requestID returns the id that came with the request if it is harmless, or a new one.
func requestID(id string) string {
	if id == "" || len(id) > 128 || strings.ContainsFunc(id, func(r rune) bool {
		return (r < '0' || r > '9') && (r|0x20 < 'a' || r|0x20 > 'z') && !strings.ContainsRune("-_.:=", r)
	}) {
		return strconv.FormatUint(rand.Uint64()|1<<63, 16)
	}
	return id
}

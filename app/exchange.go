package app

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/logging"
	"github.com/sluice-gateway/sluice/app/internal/problem"
	"github.com/sluice-gateway/sluice/app/internal/proxy"
	"github.com/sluice-gateway/sluice/upload"
)

const requestIDHeader = "X-Request-Id"

// exchange is one request and its answer, of any kind. It is a user value of the
// request, so fasthttp closes it however the request ends.
type exchange struct {
	g     *Gateway
	ctx   *fasthttp.RequestCtx
	id    string
	began time.Time
	done  bool

	// What the request turned out to be, for the log and the metrics.
	route    string
	owner    string
	files    int
	received int64

	job *job
	// releases give back what the request was granted.
	releases []func()
	counted  bool // among the node's running uploads
}

type exchangeKey struct{}

// exchange returns the request's exchange, which it begins on first use.
func (g *Gateway) exchange(ctx *fasthttp.RequestCtx) *exchange {
	if x, ok := ctx.UserValue(exchangeKey{}).(*exchange); ok {
		return x
	}
	x := &exchange{g: g, ctx: ctx, began: time.Now(), id: requestID(ctx.Request.Header.Peek(requestIDHeader))}
	g.requests.Add(1)
	ctx.SetUserValue(exchangeKey{}, x)
	ctx.Response.Header.Set(requestIDHeader, x.id)
	if g.cors != nil {
		g.cors.Allow(ctx)
	}
	return x
}

// requestID returns the id that came with the request if it is harmless, or a new one.
func requestID(given []byte) string {
	id := string(given)
	if id == "" || len(id) > 128 || strings.ContainsFunc(id, func(r rune) bool {
		return (r < '0' || r > '9') && (r|0x20 < 'a' || r|0x20 > 'z') && !strings.ContainsRune("-_.:=", r)
	}) {
		return strconv.FormatUint(rand.Uint64()|1<<63, 16)
	}
	return id
}

// end answers with err, unless it is nil, and writes the request's line of the log.
func (x *exchange) end(err error) {
	if x.done {
		return
	}
	if err != nil {
		if x.job != nil {
			err = x.job.blameGrant(err)
		}
		problem.Write(x.ctx, err)
		if x.ctx.Response.StatusCode() == fasthttp.StatusUnauthorized {
			x.ctx.Response.Header.Set(fasthttp.HeaderWWWAuthenticate, "Bearer")
		}
	}
	x.finish(err)
}

var errClientLeft = upload.Errorf(400, "incomplete_body", "the client left before it sent the body")

// Close ends an exchange that was admitted but never reached its handler.
func (x *exchange) Close() error {
	x.finish(errClientLeft)
	return nil
}

func (x *exchange) finish(err error) {
	if x.done {
		return
	}
	x.done = true
	defer x.g.requests.Add(-1)
	if x.job != nil {
		x.job.end(err)
	}
	x.vacate()
	x.report(err)
}

// vacate undoes occupy.
func (x *exchange) vacate() {
	for _, release := range x.releases {
		release()
	}
	if x.counted {
		x.g.uploads.Add(-1)
	}
	x.releases, x.counted = nil, false
}

func (x *exchange) report(err error) {
	status, took := x.ctx.Response.StatusCode(), time.Since(x.began)
	refusal := upload.AsError(err)
	if refusal != nil {
		status = refusal.Status
	}
	if m := x.g.metrics; m != nil {
		m.Observe(x.route, string(x.ctx.Method()), status, took, x.files, x.received)
	}

	level := zerolog.InfoLevel
	switch {
	case status >= 500:
		level = zerolog.ErrorLevel
	case x.route == healthPath, x.route == readyPath:
		level = zerolog.DebugLevel
	}
	line := x.g.log.WithLevel(level)
	if line == nil {
		return
	}
	var text [64]byte
	line.Str("id", x.id).Bytes("method", x.ctx.Method()).Bytes("path", x.loggedPath()).Int("status", status)
	line.Bytes("client", x.g.proxies.ClientIP(x.ctx).AppendTo(text[:0]))
	line.RawJSON("ms", logging.AppendMilliseconds(text[:0], took))
	if x.owner != "" {
		line.Str("owner", x.owner)
	}
	if x.files > 0 {
		line.Int("files", x.files).Int64("bytes", x.received)
	}
	if refusal != nil {
		line.Str("code", refusal.Code).Str("error", err.Error())
	}
	line.Msg("request")
}

// loggedPath is the request's path without its query, which may hold a token.
// Below a route it is cut short too, since the id of a file or of a resumable
// upload is all that guards it on an anonymous route. Such an id also comes in
// requests that reach no route, as a browser's preflight does.
func (x *exchange) loggedPath() []byte {
	const shown = 8
	path := x.ctx.URI().PathOriginal()
	if x.route != "" && !x.ctx.IsPut() && len(path) > len(x.route)+1+shown {
		return shorten(path, len(x.route)+1+shown)
	}
	path = path[:min(len(path), 512)]
	if x.route == "" {
		if at := idInPath.FindSubmatchIndex(path); at != nil {
			if cut := max(at[2], at[4]) + shown; len(path) > cut {
				return shorten(path, cut)
			}
		}
	}
	return path
}

func shorten(path []byte, keep int) []byte { return append(path[:keep:keep], "..."...) }

// idInPath finds the id of a file or a resumable upload, or else a progress id.
var idInPath = regexp.MustCompile(`([0-9a-f]{32})|` + progressPath + `/(.)`)

func (x *exchange) clientIP() string { return x.g.proxies.ClientIP(x.ctx).String() }

// origin is the scheme, host and path prefix under which the client reached us.
func (x *exchange) origin() proxy.Origin { return x.g.proxies.Origin(x.ctx) }

// baseURL goes before a path of ours in an answer. Without public_url it is
// relative, and so right on any host and scheme.
func (x *exchange) baseURL() string {
	if base := x.g.cfg.PublicURL; base != "" || len(x.g.proxies) == 0 {
		return base
	}
	return x.origin().Prefix
}

// retryAfter returns err, and tells the client how long to wait.
func (x *exchange) retryAfter(wait time.Duration, err error) error {
	x.ctx.Response.Header.Set(fasthttp.HeaderRetryAfter, fmt.Sprint(int64((wait+time.Second-1)/time.Second)))
	return err
}

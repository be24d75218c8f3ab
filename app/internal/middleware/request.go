package middleware

import (
	"cmp"
	"errors"
	"io"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/stream"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
)

// The stages of a Request. They change atomically because a timeout middleware
// lets the request end while its route still runs.
const (
	unparsed int32 = iota
	parsing
	parsed
	finished
)

// Request is the middleware's state for one request. It is a user value of the
// request, and goes back to its pool when fasthttp closes those.
type Request[C any] struct {
	core   *Core[C]
	c      C
	ctx    *fasthttp.RequestCtx
	header func(string) string

	config  Config[C]
	raw     bool
	mounted bool
	changes Changes

	body  *stream.Body // nil until admitted
	tape  tape
	guard guard[C]

	progress  atomic.Int32
	abandoned atomic.Bool // ended while parsing; the parser cleans up
	form      *upload.Form
	err       error
}

// Changes is what a route or a middleware set for one request. It wins over
// every Config.
type Changes struct {
	before, instead, after []upload.Handler
	replaced               bool

	limits   upload.Limits
	Encoding string
	FileName string
}

// Prepend puts handlers at the start of the chain.
func (c *Changes) Prepend(chain []upload.Handler) { c.before = slices.Concat(chain, c.before) }

// Append puts handlers at the end of the chain.
func (c *Changes) Append(chain []upload.Handler) { c.after = append(c.after, chain...) }

// Replace makes handlers the whole chain.
func (c *Changes) Replace(chain []upload.Handler) {
	c.before, c.instead, c.after, c.replaced = nil, chain, nil, true
}

// SetLimits replaces the limits that l gives.
func (c *Changes) SetLimits(l upload.Limits) { c.limits = overlayLimits(c.limits, l) }

type requestKey struct{}

// Request returns the state of c's request, which it creates on first use.
func (core *Core[C]) Request(c C) *Request[C] {
	ctx := core.Fiber.RequestCtx(c)
	r, ok := ctx.UserValue(requestKey{}).(*Request[C])
	if ok {
		return r
	}
	if r, ok = core.pool.Get().(*Request[C]); !ok {
		r = &Request[C]{core: core}
		r.header = func(name string) string { return string(r.ctx.Request.Header.Peek(name)) }
	}
	r.c, r.ctx, r.guard.r = c, ctx, r
	ctx.SetUserValue(requestKey{}, r)
	return r
}

func (r *Request[C]) stage() int32 { return r.progress.Load() }

// Change applies a change, unless it is too late for that.
func (core *Core[C]) Change(c C, change func(*Changes)) error {
	r := core.Request(c)
	if r.stage() != unparsed {
		return ErrParsed
	}
	change(&r.changes)
	return nil
}

// Form parses the request on first use.
func (r *Request[C]) Form() (*upload.Form, error) {
	if !r.mounted {
		return nil, errNotMounted
	}
	var chain []upload.Handler
	if r.stage() == unparsed {
		chain = r.chain() // the host's code, which may still look at fields
	}
	if r.progress.CompareAndSwap(unparsed, parsing) {
		r.parse(chain)
	}
	switch r.stage() {
	case parsing:
		return nil, errParsing
	case finished:
		return nil, stream.ErrEnded
	}
	return r.form, r.err
}

func (r *Request[C]) chain() []upload.Handler {
	var chain []upload.Handler
	switch {
	case r.changes.replaced:
		chain = r.changes.instead
	case r.config.Handlers != nil:
		chain = r.config.Handlers(r.c)
	default:
		chain = handlers.Default()
	}
	if len(r.changes.before)+len(r.changes.after) == 0 {
		return chain
	}
	return slices.Concat(r.changes.before, chain, r.changes.after)
}

func (r *Request[C]) parse(chain []upload.Handler) {
	r.err = upload.ErrPanicked // unless the parser returns
	defer func() {
		if !r.progress.CompareAndSwap(parsing, parsed) {
			r.release()
		}
	}()
	if err := r.usable(); err != nil {
		r.err = err
		return
	}
	var body io.Reader = r.open()
	if r.tape.size > 0 {
		body = r.tape.replay(r.body, false)
	}
	req, ctx := r.request(body), r.core.Fiber.Context(r.c)
	req.ContentLength = r.body.Length()
	opts := upload.Options{
		Handlers: chain, Limits: r.limits(), ChunkSize: r.config.ChunkSize, WindowSize: r.config.WindowSize,
		DeferCommit: r.config.DeferCommit, PoisonChunks: r.config.PoisonChunks,
	}
	if r.raw {
		r.form, r.err = upload.ParseFile(ctx, req, r.part(), opts)
	} else {
		r.form, r.err = upload.Parse(ctx, req, opts)
	}
	r.guard.rewind()
}

// open returns the body, under the settings that hold now.
func (r *Request[C]) open() *stream.Body {
	r.body = stream.Open(r.ctx, stream.Options{IdleTimeout: r.config.IdleTimeout, MinRate: r.config.MinRate})
	return r.body
}

func (r *Request[C]) limits() upload.Limits { return overlayLimits(r.config.Limits, r.changes.limits) }

func (r *Request[C]) request(body io.Reader) upload.Request {
	return upload.Request{
		Body:        body,
		ContentType: string(r.ctx.Request.Header.ContentType()),
		Encoding:    cmp.Or(r.changes.Encoding, r.config.Encoding),
		Header:      r.header,
	}
}

// part describes a raw body.
func (r *Request[C]) part() upload.Part {
	part := upload.Part{Field: "file", Name: strings.Clone(r.changes.FileName)}
	if part.Name == "" {
		part.Name = path.Base(string(r.ctx.URI().PathOriginal()))
		if name, err := url.PathUnescape(part.Name); err == nil {
			part.Name = name
		}
	}
	for name, value := range r.ctx.Request.Header.All() {
		for _, known := range [...]string{"Content-Type", "Content-Digest", "Repr-Digest", "Content-MD5"} {
			if !equalFold(name, known) {
				continue
			}
			// Repeated lines are one list, of which Header.Get would see only the start.
			if i := slices.IndexFunc(part.Header, func(f upload.HeaderField) bool { return f.Name == known }); i >= 0 {
				part.Header[i].Value += ", " + string(value)
			} else {
				part.Header = append(part.Header, upload.HeaderField{Name: known, Value: string(value)})
			}
		}
	}
	return part
}

// finish ends the request, before its response is sent.
func (r *Request[C]) finish() {
	stage := r.progress.Swap(finished)
	if stage == parsing {
		r.abandoned.Store(true)
	}
	if stage == parsed && r.form != nil && errors.Is(r.form.Stopped, upload.ErrDropConnection) {
		r.ctx.SetConnectionClose()
	}
	stream.End(r.ctx)
	if stage != parsing {
		r.release()
	}
}

// release gives back the form's files and the tape.
func (r *Request[C]) release() {
	defer r.tape.close()
	if r.form != nil {
		if err := r.form.Close(); err != nil {
			r.core.Fiber.Log(err)
		}
	}
}

// Close is called by fasthttp once the response is sent.
func (r *Request[C]) Close() error {
	if r.abandoned.Load() {
		return nil
	}
	if r.stage() != finished {
		r.release()
	}
	*r = Request[C]{core: r.core, header: r.header}
	r.core.pool.Put(r)
	return nil
}

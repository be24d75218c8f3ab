// Package resumable speaks tus 1.0.0, for the gateway and for package tus.
//
// An upload's bytes and state are one storage.Partial. Once it has all its bytes
// they run through a handler chain, like any other file, and only when that has
// succeeded does an answer say that the upload is complete.
package resumable

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/app/internal/resumable/header"
	"github.com/sluice-gateway/sluice/app/internal/stream"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	version    = "1.0.0"
	extensions = "creation,creation-with-upload,creation-defer-length,termination,expiration,checksum,concatenation"
	bodyType   = "application/offset+octet-stream"
)

// The headers that CORS must allow and expose for a client on another origin.
const (
	RequestHeaders = "Tus-Resumable, Upload-Length, Upload-Defer-Length, Upload-Offset, Upload-Metadata, " +
		"Upload-Concat, Upload-Checksum, X-HTTP-Method-Override"
	ExposedHeaders = "Location, Content-Location, Tus-Resumable, Tus-Version, Tus-Extension, Tus-Max-Size, " +
		"Tus-Checksum-Algorithm, Upload-Length, Upload-Defer-Length, Upload-Offset, Upload-Metadata, " +
		"Upload-Concat, Upload-Expires"
)

// Server is one place that takes resumable uploads. It is safe for concurrent use.
type Server struct {
	Storage storage.Resumer
	Locker  coord.Locker
	// Route keeps apart the uploads of servers that share a Storage.
	Route string
	// Field is the form field that the file is given.
	Field string
	// ExpireAfter is how long an upload is kept after it last changed.
	ExpireAfter time.Duration
	// Quotas, if set, is charged for uploads and their files, up to Quota bytes an owner.
	Quotas coord.Quotas
	Quota  int64
	// ReadOnly promises that the store handler receives the bytes as they were
	// sent, so that they need not be written again.
	ReadOnly bool
	Stream   stream.Options
	// ChunkSize and WindowSize are those of upload.Options.
	ChunkSize, WindowSize int
	// OnError is told of failures that no client is told of.
	OnError func(error)
}

// Policy is what one request may do. Of its functions, Handlers, Commit,
// UploadURL and Download are required.
type Policy struct {
	// Owner is who asks. AnyOwner lets a download pass whoever owns the upload.
	Owner    string
	AnyOwner bool
	Limits   upload.Limits

	// Admit takes a slot for a request that brings bytes. It is called once an
	// older request for the same upload has yielded its own.
	Admit func() (release func(), err error)
	// Check refuses what can be refused without bytes. length is -1 if unknown.
	Check func(part upload.Part, length int64) error
	// Progress is told how many of the request's bytes have arrived.
	Progress func(received int64, fileName string)
	// Handlers returns the chain for a whole file. It publishes through store.
	Handlers func(store *handlers.Store) []upload.Handler
	// Commit validates the form and commits it.
	Commit func(*upload.Form) error
	// Deliver sees it afterwards, at least once. If it fails the file is removed,
	// unless the error matches ErrUndecided.
	Deliver func(context.Context, *upload.Form) error

	// UploadURL makes the Location of an upload, and FileURL the Content-Location
	// of a complete one.
	UploadURL func(id string) string
	FileURL   func(id, key string) string
	// Download answers with a stored file.
	Download func(key string) error
	// MayDelete is asked before termination removes a stored file.
	MayDelete func() error
}

// ErrUndecided in an error of Deliver means that the application may have
// taken the file, which must therefore stay.
var ErrUndecided = errors.New("the application may have taken the file")

// Method returns the method that a request stands for.
func Method(c *fasthttp.RequestCtx) string {
	if override := c.Request.Header.Peek("X-HTTP-Method-Override"); len(override) > 0 {
		return strings.ToUpper(string(override))
	}
	return string(c.Method())
}

// ID returns the id of the upload that a request's path names, or "".
func ID(c *fasthttp.RequestCtx) string { return header.ID(string(c.Path())) }

// Negotiate comes first, ahead of authentication. It sets the headers of every
// answer, answers OPTIONS, and refuses another version of the protocol.
func Negotiate(c *fasthttp.RequestCtx, limits upload.Limits) (answered bool, err error) {
	h := &c.Response.Header
	h.Set("Tus-Resumable", version)
	switch Method(c) {
	case fasthttp.MethodOptions:
		h.Set("Tus-Version", version)
		h.Set("Tus-Extension", extensions)
		h.Set("Tus-Checksum-Algorithm", header.Algorithms)
		h.Set("Tus-Max-Size", strconv.FormatInt(maxSize(limits), 10))
		h.SetStatusCode(fasthttp.StatusNoContent)
		return true, nil
	case fasthttp.MethodGet:
		return false, nil // not part of the protocol
	}
	if string(c.Request.Header.Peek("Tus-Resumable")) != version {
		h.Set("Tus-Version", version)
		return false, upload.Errorf(412, "unsupported_tus_version", "the request needs the header Tus-Resumable: %s", version)
	}
	return false, nil
}

// Precheck refuses a creation whose headers Serve would refuse, for a client
// that waits for 100 Continue. It changes nothing.
func (s *Server) Precheck(c *fasthttp.RequestCtx, p *Policy) error {
	x := &exchange{Server: s, Policy: p, c: c}
	if Method(c) != fasthttp.MethodPost || ID(c) != "" {
		return nil
	}
	return x.declare()
}

// Serve answers a request that Negotiate has let through. The caller writes the
// error, if any, and calls stream.End. ctx must not end when the client leaves.
func (s *Server) Serve(ctx context.Context, c *fasthttp.RequestCtx, p *Policy) error {
	x := &exchange{Server: s, Policy: p, ctx: ctx, c: c, id: ID(c)}
	defer x.close()
	switch method := Method(c); {
	case x.id == "" && method == fasthttp.MethodPost:
		return x.create()
	case x.id == "":
		return errNotFound
	case method == fasthttp.MethodHead:
		return x.head()
	case method == fasthttp.MethodPatch:
		return x.patch()
	case method == fasthttp.MethodDelete:
		return x.terminate()
	case method == fasthttp.MethodGet:
		return x.get()
	}
	c.Response.Header.Set("Allow", "GET, HEAD, PATCH, DELETE, OPTIONS")
	return upload.Errorf(405, "method_not_allowed", "an upload's URL takes GET, HEAD, PATCH and DELETE")
}

func (s *Server) report(err error) {
	if err != nil && s.OnError != nil {
		s.OnError(err)
	}
}

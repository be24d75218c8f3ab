// Package tus translates the tus protocol, version 1.0.0, onto package resume.
package tus

import (
	"cmp"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/app/internal/files"
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/ingest"
	"github.com/sluice-gateway/sluice/app/internal/resume"
	"github.com/sluice-gateway/sluice/app/internal/wire/tus/header"
	"github.com/sluice-gateway/sluice/upload"
)

const (
	version    = "1.0.0"
	extensions = "creation,creation-with-upload,creation-defer-length,termination,expiration,checksum,checksum-trailer,concatenation"
)

// The headers that CORS must allow and expose for a client on another origin.
const (
	RequestHeaders = "Tus-Resumable, Upload-Length, Upload-Defer-Length, Upload-Offset, Upload-Metadata, " +
		"Upload-Concat, Upload-Checksum, X-HTTP-Method-Override"
	ExposedHeaders = "Location, Content-Location, Tus-Resumable, Tus-Version, Tus-Extension, Tus-Max-Size, " +
		"Tus-Checksum-Algorithm, Upload-Length, Upload-Defer-Length, Upload-Offset, Upload-Metadata, " +
		"Upload-Concat, Upload-Expires"
)

// Endpoint is one place that takes uploads by tus.
type Endpoint struct {
	Uploads *resume.Uploads
	// Path is where the gateway serves it, without the last slash. It is empty in
	// another program's server, which serves no files and picks the paths itself.
	Path string
}

// call is one request to an Endpoint.
type call struct {
	*Endpoint
	req    *front.Request
	job    *ingest.Job
	upload *resume.Upload
}

// Serve answers a request at the endpoint or below it.
func (e *Endpoint) Serve(req *front.Request) error {
	method := cmp.Or(strings.ToUpper(req.Header("X-HTTP-Method-Override")), req.Method())
	h := req.Answer()
	h.Set("Tus-Resumable", version)
	switch {
	case method == http.MethodOptions:
		h.Set("Tus-Version", version)
		h.Set("Tus-Extension", extensions)
		h.Set("Tus-Checksum-Algorithm", header.Algorithms)
		h.Set("Tus-Max-Size", strconv.FormatInt(e.Uploads.MaxSize(front.FileField), 10))
		req.Send(http.StatusNoContent, nil)
		return nil
	case method != http.MethodGet && req.Header("Tus-Resumable") != version: // GET is not part of the protocol
		h.Set("Tus-Version", version)
		return upload.Errorf(412, "unsupported_tus_version", "the request needs the header Tus-Resumable: %s", version)
	}

	c := &call{Endpoint: e, req: req}
	err := c.serve(method)
	if method == http.MethodHead && err != nil {
		return c.keepWaiting(err)
	}
	return RelayRefusal(req, c.upload, err)
}

// RelayRefusal answers with the application's own words if err is its refusal of
// the upload, which may be nil. It returns err.
func RelayRefusal(req *front.Request, u *resume.Upload, err error) error {
	if u != nil && u.Verdict.Answer != nil && err == u.Verdict.Err && err != nil { //nolint:errorlint // the very error
		u.Verdict.Answer.Header.Del("Location") // it would pass for the upload's
		u.Verdict.Relay(req)
		req.Answered = true
	}
	return err
}

func (c *call) serve(method string) (err error) {
	path := strings.TrimSuffix(c.req.Path(), "/")
	id := header.ID(path)
	if c.Path != "" && path != c.Path && path != c.Path+"/"+id {
		return resume.ErrNotFound
	}
	action, fileID := auth.Upload, ""
	if method == http.MethodGet {
		action, fileID = auth.Download, id
	}
	if c.job, err = c.Uploads.Authorize(c.req, action, fileID); err != nil {
		return err
	}
	c.upload = c.Uploads.Open(c.job, id, c.Describe)
	defer c.upload.Close()
	switch {
	case id == "" && method == http.MethodPost:
		return c.create()
	case id == "":
		return resume.ErrNotFound
	case method == http.MethodHead:
		return c.head()
	case method == http.MethodPatch:
		return c.patch()
	case method == http.MethodDelete:
		c.req.Send(http.StatusNoContent, nil)
		return c.upload.Terminate()
	case method == http.MethodGet:
		key, err := c.upload.FileKey()
		if err != nil {
			return err
		}
		return files.Send(c.job, id, key)
	}
	c.req.Answer().Set("Allow", "GET, HEAD, PATCH, DELETE, OPTIONS")
	return upload.Errorf(405, "method_not_allowed", "an upload's URL takes GET, HEAD, PATCH and DELETE")
}

// keepWaiting turns a HEAD's failure that may pass into a 423. After any other
// status, tus-js-client sends the whole file anew.
func (c *call) keepWaiting(err error) error {
	e := upload.AsError(err)
	switch {
	case c.upload == nil && e.Status < 500: // the credentials, or the path
		return err
	case c.upload != nil && resume.IsFinal(err) && (c.upload.Verdict.Err == nil || c.upload.Refused()):
		return err
	}
	c.req.Answer().Set("Retry-After", "5")
	return &upload.Error{Status: http.StatusLocked, Code: e.Code, Detail: "the upload's offset cannot be told now", Err: err}
}

// create answers POST, with or without a length and first bytes.
func (c *call) create() error {
	if err := c.job.Begin(); err != nil {
		return err
	}
	d, err := declaration(c.req)
	if err != nil {
		return err
	}
	defer func() { // also after a panic
		if c.upload.Resumable() {
			c.req.Answer().Set("Location", c.Location(c.req, c.upload.ID))
		}
	}()
	var parts []string
	var first *resume.Piece
	switch {
	case d.IsJoined():
		if parts, err = header.Final(d.Concat); err == nil {
			err = c.upload.Join(d, parts)
		}
	case hasBodyType(c.req) || c.req.Length() > 0:
		if first, err = piece(c.job, 0); err == nil {
			err = c.upload.Create(d, first)
		}
	default:
		err = c.upload.Create(d, nil)
	}
	if err == nil {
		c.req.Answer().Set("Location", c.Location(c.req, c.upload.ID))
		c.answer(http.StatusCreated)
	}
	return err
}

func (c *call) head() error {
	if err := c.upload.Inspect(); err != nil {
		return err
	}
	h, status := c.req.Answer(), c.answer(http.StatusOK)
	if status.Length < 0 {
		h.Set("Upload-Defer-Length", "1")
	} else {
		h.Set("Upload-Length", strconv.FormatInt(status.Length, 10))
	}
	if status.Metadata != "" {
		h.Set("Upload-Metadata", status.Metadata)
	}
	if status.Concat != "" {
		h.Set("Upload-Concat", status.Concat)
	}
	return nil
}

func (c *call) patch() error {
	if err := c.job.Continue(); err != nil {
		return err
	}
	if !hasBodyType(c.req) {
		return errBodyType
	}
	offset, err := header.Size("Upload-Offset", c.req.Header("Upload-Offset"))
	if err != nil {
		return err
	}
	p, err := piece(c.job, offset)
	if err != nil {
		return err
	}
	status, err := c.upload.Take(p)
	if err != nil {
		return err
	} else if status.IsJoined() {
		return upload.Errorf(403, "upload_is_final", "an upload that was concatenated takes no PATCH")
	}
	d, err := amendment(c.req, status)
	if err == nil {
		err = c.upload.Append(p, d)
	}
	if err == nil {
		c.answer(http.StatusNoContent)
	}
	return err
}

// answer describes the upload, after all has gone well.
func (c *call) answer(code int) resume.Status {
	h, status := c.req.Answer(), c.upload.Status()
	if c.upload.Verdict.Answer != nil {
		c.upload.Verdict.RelayHeaders(c.req)
	}
	h.Set("Cache-Control", "no-store")
	h.Set("Upload-Offset", strconv.FormatInt(status.Offset, 10))
	switch {
	case !status.Done:
		h.Set("Upload-Expires", status.Expires.Format(http.TimeFormat))
	case status.Key != "" && c.Path != "":
		h.Set("Content-Location", FileURL(c.req, c.upload.ID, status.Key))
	}
	c.req.Send(code, nil)
	return status
}

// FileURL returns the URL of a stored file.
func FileURL(req *front.Request, id, key string) string {
	return req.OwnURL() + ingest.FilePath(id, key)
}

// Location returns the upload's URL. The gateway's keeps a signed URL's token,
// which the later requests need as well.
func (e *Endpoint) Location(req *front.Request, id string) string {
	if e.Path == "" {
		sent := "/" + strings.TrimLeft(req.Mount()+req.Path(), `/\`) // never another host's
		return strings.TrimSuffix(cmp.Or(req.PublicURL, sent), "/") + "/" + id
	}
	location := req.BaseURL() + e.Path + "/" + id
	if token := req.Param("token"); token != "" {
		location += "?token=" + url.QueryEscape(token)
	}
	return location
}

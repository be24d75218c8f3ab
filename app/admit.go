package app

import (
	"bytes"
	"errors"
	"net/url"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// This file holds all that is decided from a request's headers, before its body.

// admit lets a POST or PUT in, and returns its job. With Expect: 100-continue it
// runs twice, and the second call returns what the first one granted.
func (r *route) admit(x *exchange) (*job, error) {
	if x.job != nil && x.job.route == r {
		return x.job, nil
	}
	x.route = r.Path
	grant, err := r.authenticate(x, auth.Upload, "")
	if err != nil {
		return nil, err
	}
	j := r.newJob(x, grant)
	x.job = j
	length := int64(x.ctx.Request.Header.ContentLength())
	if err := j.track(max(length, -1)); err != nil {
		return nil, err
	}
	if err := j.checkHeaders(length); err != nil {
		return nil, err
	}
	if err := r.throttle(x); err != nil {
		return nil, err
	}
	if err := r.occupy(x); err != nil {
		return nil, err
	}
	j.leaseQuota()
	return j, r.checkSpace(length)
}

func (r *route) authenticate(x *exchange, action auth.Action, fileID string) (auth.Grant, error) {
	return x.authenticate(r, auth.Request{Action: action, Route: r.Path, FileID: fileID})
}

func (x *exchange) authenticate(r *route, req auth.Request) (auth.Grant, error) {
	if !r.Auth.Enabled() {
		return auth.Grant{}, nil
	}
	req.Header, req.ClientIP, req.Token = &x.ctx.Request.Header, x.clientIP(), string(x.ctx.QueryArgs().Peek("token"))
	grant, err := r.auth.Authenticate(x.g.ctx, req)
	x.owner = grant.Owner
	return grant, err
}

// blameGrant has a refusal name the claim that caused it, in place of a setting
// that would not help.
func (j *job) blameGrant(err error) error {
	e, ok := errors.AsType[*upload.Error](err)
	if !ok {
		return err
	}
	var setting, claim string
	switch grant := j.grant; {
	case e.Code == "file_too_large" && j.limits().MaxFileSize == grant.MaxSize:
		setting, claim = "(max_file_size)", "(the credentials' max_size)"
	case e.Code == "type_not_allowed" && len(grant.Types) > 0:
		list := "not one of " + strings.Join(grant.Types, ", ")
		setting, claim = list+" (sniff.allow)", list+" (the credentials' types)"
	default:
		return err
	}
	cause, named := strings.CutSuffix(e.Detail, setting)
	if !named {
		return err
	}
	return &upload.Error{Status: e.Status, Code: e.Code, Detail: cause + claim, Err: e.Err}
}

// checkHeaders refuses a request that its headers show to be wrong or too large.
func (j *job) checkHeaders(length int64) error {
	r, header := j.route, &j.x.ctx.Request.Header
	if err := j.x.checkEncoding(); err != nil {
		return err
	}
	if err := r.limits.CheckLength(length); err != nil {
		return err
	}
	if !header.IsPut() {
		return r.checkForm(header.ContentType(), length)
	}

	if len(header.Peek("Content-Range")) > 0 {
		return upload.Errorf(400, "partial_upload", "a PUT must carry the whole file, without Content-Range; use tus to send a file in pieces")
	}
	raw, _ := r.rawName(string(j.x.ctx.URI().PathOriginal()))
	name, err := url.PathUnescape(raw)
	if err != nil {
		name = raw // a "%" that was meant as it is
	}
	if name == "" {
		return upload.Errorf(400, "missing_name", "a PUT needs the file's name in its path: %s/NAME", r.Path)
	}
	j.name = upload.CleanName(name)
	if err := j.limits().CheckFileLength(j.name, length); err != nil {
		return err
	}
	return r.rules.Precheck(upload.Part{Field: rawField, Name: j.name}, max(length, -1))
}

func (x *exchange) checkEncoding() error {
	if coding := x.ctx.Request.Header.ContentEncoding(); len(coding) > 0 && !bytes.EqualFold(coding, []byte("identity")) {
		return upload.Errorf(415, "unsupported_content_encoding", "the body has a Content-Encoding; send it as it is")
	}
	return nil
}

// rawField is the field of a file that came without a form.
const rawField = "file"

func (r *route) checkForm(contentType []byte, length int64) error {
	mediaType, _, _ := bytes.Cut(contentType, []byte(";"))
	is := func(name string) bool { return strings.EqualFold(string(bytes.TrimSpace(mediaType)), name) }
	switch {
	case r.forwarder != nil && is("application/x-www-form-urlencoded"):
		return nil // a form without files is still the application's
	case !is("multipart/form-data"):
		return upload.Errorf(415, "not_a_form", "a POST must be multipart/form-data, as from curl -F file=@NAME; "+
			"send a bare file with PUT %s/NAME", r.Path)
	case length == 0 || length < -1: // fasthttp's -1 is chunked, and -2 no length at all
		return errEmptyBody
	}
	return nil
}

var errEmptyBody = upload.Errorf(400, "boundary_not_found", "the body is empty, so it holds no boundary and no form")

// throttle counts a new upload against its client's rate.
func (r *route) throttle(x *exchange) error {
	rate := r.Limits.Rate
	if rate.Count == 0 {
		return nil
	}
	wait, err := r.g.shared.Allow(r.g.ctx, r.clientKey(x), rate)
	if err != nil || wait == 0 {
		return err
	}
	return x.retryAfter(wait, upload.Errorf(429, "rate_limited", "the client has started more than the limit of %v uploads (rate)", rate))
}

// occupy counts the request among the running uploads of the node and of its
// client, until it ends.
func (r *route) occupy(x *exchange) error {
	g := r.g
	if x.counted {
		return nil
	}
	x.counted = true
	if running, most := g.uploads.Add(1), g.cfg.MaxConcurrentUploads; most > 0 && running > int64(most) {
		return x.retryAfter(time.Second, upload.Errorf(503, "overloaded",
			"the server is at its limit of %d uploads at once (max_concurrent_uploads)", most))
	}
	most := r.Limits.MaxUploadsPerClient
	if most == 0 {
		return nil
	}
	release, ok, err := g.shared.Acquire(g.ctx, r.clientKey(x), most)
	if err != nil {
		return err
	}
	if !ok {
		return x.retryAfter(time.Second, upload.Errorf(429, "too_many_uploads",
			"the client is at its limit of %d uploads at once (max_uploads_per_client)", most))
	}
	x.releases = append(x.releases, release)
	return nil
}

// clientKey names the client on this route: its owner, or else its address.
func (r *route) clientKey(x *exchange) string {
	if x.owner != "" {
		return r.Path + " owner " + x.owner
	}
	addr := r.g.proxies.ClientIP(x.ctx)
	if network, err := addr.Prefix(64); err == nil { // an IPv6 host has a whole /64 to pick from
		addr = network.Addr()
	}
	return r.Path + " address " + addr.String()
}

// checkSpace refuses a declared length that the store has no room for.
func (r *route) checkSpace(length int64) error {
	const worthAsking = 1 << 20 // a smaller body finds out as quickly by trying
	reporter, ok := r.store.Resumer.(storage.SpaceReporter)
	if !ok || length < worthAsking || !r.has("store") {
		return nil
	}
	if free, err := reporter.FreeSpace(); err == nil && length > free {
		return upload.Errorf(507, "insufficient_storage", "the upload of %d bytes is larger than the server's free space", length)
	}
	return nil
}

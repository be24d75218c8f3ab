package resumable

import (
	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/resumable/header"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// create answers POST: creation, with or without a length and first bytes.
func (x *exchange) create() (err error) {
	if err := x.declare(); err != nil {
		return err
	}
	if x.state.isFinal() {
		return x.concatenate()
	}
	var in *intake
	if x.hasBodyType() {
		if in, err = x.newIntake(0); err != nil {
			return err
		}
	} else if x.c.Request.Header.ContentLength() > 0 {
		return errBodyType
	}

	x.id = storage.NewID()
	if err := x.lock(); err != nil {
		return err
	}
	if err := x.admit(); err != nil {
		return err
	}
	if err := x.begin(max(x.state.Length, 0)); err != nil {
		return err
	}
	if in != nil {
		return x.fill(func() error { return x.receive(in) })
	}
	return x.fill(x.complete)
}

// fill does the rest of a creation, and answers it even if a handler panics.
func (x *exchange) fill(rest func() error) (err error) {
	err = upload.ErrPanicked // unless rest returns
	defer func() { err = x.created(err) }()
	return rest()
}

// declare sets the state of a new upload from its headers, and checks it.
func (x *exchange) declare() (err error) {
	x.state = state{Route: x.Route, Owner: x.Owner, Metadata: x.header("Upload-Metadata"), Concat: x.header("Upload-Concat")}
	if x.state.isFinal() {
		return nil // its parts give its length
	}
	if x.state.Length, err = x.declaredLength(); err != nil {
		return err
	}
	return x.check()
}

// declaredLength returns the length of a new upload, or -1 if it is deferred.
func (x *exchange) declaredLength() (int64, error) {
	switch length, deferred := x.header("Upload-Length"), x.header("Upload-Defer-Length"); {
	case (length == "") == (deferred == ""):
		return 0, invalidHeader("a new upload needs either Upload-Length or Upload-Defer-Length: 1")
	case length != "":
		return header.Size("Upload-Length", length)
	case deferred != "1":
		return 0, invalidHeader("Upload-Defer-Length must be 1, not %.40q", deferred)
	}
	return -1, nil
}

// begin stores a new, empty upload with a share of the quota.
func (x *exchange) begin(share int64) error {
	if err := x.checkSpace(x.state.Length); err != nil {
		return err
	}
	if _, err := x.hold(share); err != nil {
		return err
	}
	x.renew()
	partial, err := x.Storage.CreatePartial(x.ctx, x.id, x.state.encode())
	if err != nil {
		x.settle(false)
		return err
	}
	x.partial = partial
	return nil
}

// created answers a creation that ended in err. Few clients look for a URL in an
// error, so a failed upload stays only if it has all its bytes, or a verdict.
func (x *exchange) created(err error) error {
	switch {
	case err == nil:
		x.answer(fasthttp.StatusCreated)
	case x.state.Refusal != nil:
		return err
	case !x.whole():
		x.report(x.remove(false))
		return err
	}
	x.c.Response.Header.Set("Location", x.UploadURL(x.id))
	return err
}

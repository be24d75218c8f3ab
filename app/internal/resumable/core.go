package resumable

import (
	"errors"
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/resumable/header"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// head answers HEAD. A client takes a full offset for success, so an upload
// that has all its bytes is completed first.
func (x *exchange) head() error {
	err := x.loadOwn()
	if err == nil && !x.state.ended() { // an ending never changes, so it needs no lock
		err = x.lockOwn()
	}
	if err == nil {
		err = x.alive()
	}
	if err == nil {
		err = x.complete()
	}
	if e := upload.AsError(err); err != nil && !isRefusal(err) {
		// After any other status, tus-js-client sends the whole file anew.
		x.c.Response.Header.Set("Retry-After", "5")
		return &upload.Error{Status: fasthttp.StatusLocked, Code: e.Code, Detail: e.Detail, Err: e.Err}
	} else if err != nil {
		return err
	}

	x.answer(fasthttp.StatusOK)
	h := &x.c.Response.Header
	if x.state.Length < 0 {
		h.Set("Upload-Defer-Length", "1")
	} else {
		h.Set("Upload-Length", strconv.FormatInt(x.state.Length, 10))
	}
	if x.state.Metadata != "" {
		h.Set("Upload-Metadata", x.state.Metadata)
	}
	if x.state.Concat != "" {
		h.Set("Upload-Concat", x.state.Concat)
	}
	return nil
}

// patch answers PATCH.
func (x *exchange) patch() error {
	if !x.hasBodyType() {
		return errBodyType
	}
	offset, err := header.Size("Upload-Offset", x.header("Upload-Offset"))
	if err != nil {
		return err
	}
	if err := x.acquire(); err != nil {
		return err
	}
	if x.state.isFinal() {
		return upload.Errorf(403, "upload_is_final", "an upload that was concatenated takes no PATCH")
	}
	if err := x.alive(); err != nil {
		return err
	}
	if offset != x.partial.Size() {
		return upload.Errorf(409, "offset_mismatch", "Upload-Offset is %d, but the upload is at %d", offset, x.partial.Size())
	}
	if err := x.learnLength(); err != nil {
		return err
	}
	in, err := x.newIntake(offset)
	if err != nil {
		return err
	}
	if !x.state.Done {
		if err := x.admit(); err != nil {
			return err
		}
		if err := x.receive(in); err != nil {
			return err
		}
	}
	x.answer(fasthttp.StatusNoContent)
	return nil
}

func (x *exchange) hasBodyType() bool {
	mediaType, _, _ := strings.Cut(string(x.c.Request.Header.ContentType()), ";")
	return strings.EqualFold(strings.TrimSpace(mediaType), bodyType)
}

// learnLength takes a deferred length from a PATCH. The next checkpoint stores it.
func (x *exchange) learnLength() error {
	value := x.header("Upload-Length")
	if value == "" {
		return nil
	}
	length, err := header.Size("Upload-Length", value)
	switch {
	case err != nil, length == x.state.Length:
		return err
	case x.state.Length >= 0:
		return invalidHeader("Upload-Length is %d, and cannot be changed to %d", x.state.Length, length)
	case length < x.partial.Size():
		return invalidHeader("Upload-Length is %d, but %d bytes have arrived already", length, x.partial.Size())
	}
	x.state.Length = length
	if err := x.check(); err != nil {
		return err
	}
	return x.checkSpace(length - x.partial.Size())
}

// get answers GET with the file of a complete upload.
func (x *exchange) get() error {
	err := x.loadOwn()
	if errors.Is(err, errNotFound) {
		// The state has expired, but a file whose key is its id can still be found.
		info, err := x.Storage.Stat(x.ctx, x.id)
		if errors.Is(err, storage.ErrNotFound) || err == nil && (info.ID != x.id || !x.owns(info.Route, info.Owner)) {
			return errNotFound
		} else if err != nil {
			return err
		}
		return x.Download(info.Key)
	}
	if err == nil {
		err = x.alive()
	}
	switch {
	case errors.Is(err, errDeleted), err == nil && x.state.Done && x.state.File == nil:
		return storage.ErrNotFound
	case err != nil:
		return err
	case !x.state.Done:
		return upload.Errorf(409, "upload_incomplete", "the upload is not complete, so there is no file yet")
	}
	return x.Download(x.state.File.Key)
}

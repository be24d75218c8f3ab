package middleware

import (
	"errors"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/problem"
	"github.com/sluice-gateway/sluice/app/internal/stream"
	"github.com/sluice-gateway/sluice/upload"
)

// ErrParsed refuses a change that comes too late.
var ErrParsed error = upload.Errorf(500, "already_parsed",
	"the upload's handlers and settings cannot be changed because its form was already read; "+
		"set them before anything calls Form")

var (
	errNotMounted error = upload.Errorf(500, "middleware_missing",
		"the form was asked for before the upload middleware had run; mount New ahead of the code that calls Form, "+
			"and check that Config.Next does not skip the request")
	errNotStreaming error = upload.Errorf(500, "not_streaming",
		"the server consumed the form before the upload middleware could; create the app with "+
			"fiber.New(Streaming(config)), which sets StreamRequestBody and DisablePreParseMultipartForm")
	errParsing error = upload.Errorf(500, "still_parsing",
		"the form was asked for while it was being parsed; a handler finds the fields so far in FileInfo.Values")
)

// bodyTooLarge is the 413 for the host's BodyLimit. It wraps the error that
// Fiber would have given the host's error handler.
func (r *Request[C]) bodyTooLarge() error {
	e := upload.TooLarge("request", r.bodyLimit())
	e.Detail += " (BodyLimit)"
	e.Err = r.core.Fiber.NewError(e.Status)
	return e
}

// ours reports whether err is answered with a problem document: an
// *upload.Error, or a failure of this request's parser or storage.
func (core *Core[C]) ours(c C, err error) bool {
	if _, ok := errors.AsType[*upload.Error](err); ok {
		return true
	}
	r, ok := core.Fiber.RequestCtx(c).UserValue(requestKey{}).(*Request[C])
	if !ok || r.abandoned.Load() || r.stage() == parsing || (r.form == nil && r.err == nil) || core.Fiber.Status(err) != 0 {
		return false
	}
	return errors.Is(err, r.err) || upload.AsError(err).Status != fasthttp.StatusInternalServerError
}

// HandleError is the app's error handler, around the host's own, which may be
// nil. The host sees every error. Its answer to an upload error stands unless it
// shows that it does not know the error: by a 500, or by no answer at all.
func (core *Core[C]) HandleError(c C, err error, host func(C, error) error) error {
	ctx := core.Fiber.RequestCtx(c)
	if r, ok := ctx.UserValue(requestKey{}).(*Request[C]); !ok || !r.mounted {
		// Refused ahead of the middleware: this client too must read the answer.
		defer stream.End(ctx)
	}
	ours := core.ours(c, err)
	switch {
	case !ours && host == nil:
		return core.Fiber.DefaultErrorHandler(c, err)
	case !ours:
		return host(c, err)
	case host == nil:
		problem.Write(ctx, err)
		if ctx.Response.StatusCode() >= fasthttp.StatusInternalServerError {
			core.Fiber.Log(err)
		}
	default:
		ctx.Response.ResetBody()
		ctx.SetStatusCode(fasthttp.StatusOK)
		failed := host(c, err) != nil
		status := ctx.Response.StatusCode()
		silent := status == fasthttp.StatusOK && !ctx.Response.IsBodyStream() && len(ctx.Response.Body()) == 0
		if failed || silent || (status == fasthttp.StatusInternalServerError && upload.AsError(err).Status != status) {
			problem.Write(ctx, err)
		}
	}
	return nil
}

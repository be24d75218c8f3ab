package fibers

import (
	"errors"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/front/fast"
	"github.com/sluice-gateway/sluice/app/internal/front/fast/stream"
	"github.com/sluice-gateway/sluice/app/internal/problem"
	"github.com/sluice-gateway/sluice/upload"
)

var errNotStreaming error = upload.Errorf(500, "not_streaming",
	"the server consumed the form before the upload middleware could; create the app with "+
		"fiber.New(Streaming(config)), which sets StreamRequestBody and DisablePreParseMultipartForm")

// bodyTooLarge is the 413 for the host's BodyLimit. It wraps the error that
// Fiber would have given the host's error handler.
func (r *Request[C]) bodyTooLarge() error {
	e := upload.TooLarge("request", bodyLimit(r.server())).WithSetting("BodyLimit")
	e.Err = r.core.Fiber.NewError(e.Status)
	return e
}

// ours reports whether err is answered with a problem document: an
// *upload.Error, or a failure of this request's parser or storage.
func (core *Core[C]) ours(c C, err error) bool {
	if _, ok := errors.AsType[*upload.Error](err); ok {
		return true
	}
	r := core.known(c)
	return r != nil && core.Fiber.Status(err) == 0 && r.Caused(err)
}

// HandleError is the app's error handler, around the host's own, which may be
// nil. The host sees every error. Its answer to an upload error stands unless it
// shows that it does not know the error: by a 500, or by no answer at all.
func (core *Core[C]) HandleError(c C, err error, host func(C, error) error) error {
	ctx := core.Fiber.RequestCtx(c)
	if r := core.known(c); r == nil || !r.Mounted {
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
		problem.Write(fast.Exchange(ctx), err)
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
			problem.Write(fast.Exchange(ctx), err)
		}
	}
	return nil
}

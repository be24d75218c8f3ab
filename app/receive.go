package app

import (
	"strings"

	"github.com/gofiber/fiber/v2"
	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/fiberupload"
	"github.com/sluice-gateway/sluice/app/internal/forward"
	"github.com/sluice-gateway/sluice/app/internal/stream"
	"github.com/sluice-gateway/sluice/upload"
)

// receive takes a POST or a PUT from its headers to its answer.
func (r *route) receive(c *fiber.Ctx) error {
	x := r.g.exchange(c.Context())
	j, err := r.admit(x)
	if err != nil {
		return err
	}
	form, err := j.parse(c)
	if err != nil {
		return err
	}
	if err := j.commit(form); err != nil {
		return err
	}
	if r.forwarder != nil {
		outcome, answer, err := j.forward(form)
		if err != nil {
			return err
		}
		if outcome != forward.Accepted || answer.Status >= 300 || !j.redirect() {
			answer.Write(&x.ctx.Response)
		}
		if outcome == forward.Refused {
			j.tracker.Finish(upload.Errorf(answer.Status, "refused", "the application refused the upload"))
		}
		return nil
	}
	if !j.redirect() {
		j.answer(form)
	}
	return nil
}

// parse reads the body through the chain. Nothing is published yet.
func (j *job) parse(c *fiber.Ctx) (*upload.Form, error) {
	if j.grant.MaxSize > 0 {
		if err := fiberupload.SetLimits(c, j.limits()); err != nil {
			return nil, err
		}
	}
	if j.name != "" {
		if err := fiberupload.SetFileName(c, j.name); err != nil {
			return nil, err
		}
	}
	form, err := fiberupload.Form(c)
	if err == nil && j.name == "" && len(form.Files) == 0 && c.Request().Header.ContentLength() < 0 &&
		stream.Open(c.Context(), stream.Options{}).Received() == 0 {
		return nil, errEmptyBody // a chunked body shows it only now
	}
	return form, err
}

// redirect sends a browser that submitted a plain form on to the route's page.
func (j *job) redirect() bool {
	ctx := j.x.ctx
	if j.route.Redirect == "" || !ctx.IsPost() || !strings.Contains(string(ctx.Request.Header.Peek(fasthttp.HeaderAccept)), "text/html") {
		return false
	}
	ctx.Response.Header.Set(fasthttp.HeaderLocation, j.route.Redirect)
	ctx.SetStatusCode(fasthttp.StatusSeeOther)
	return true
}

package fiber3upload

import (
	"context"
	"errors"
	"slices"

	"github.com/gofiber/fiber/v3"
	"github.com/gofiber/fiber/v3/log"
	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/middleware"
)

var (
	core   = &middleware.Core[fiber.Ctx]{Fiber: adapter{}}
	routes middleware.Routes[fiber.App]
)

// The middleware and the error handler are methods, because SameFunc can tell
// those among an app's handlers; a closure's code is copied when it is inlined.

type mount struct{ middleware.Mount[fiber.Ctx] }

func (m *mount) serve(c fiber.Ctx) error { return m.Serve(c) }

func newMount(config []Config, raw bool) fiber.Handler {
	m := &mount{middleware.Mount[fiber.Ctx]{Core: core, Raw: raw}}
	if len(config) > 0 {
		m.Config = middleware.Config[fiber.Ctx](config[0])
	}
	return m.serve
}

type errorHandler struct{ host fiber.ErrorHandler }

func (h errorHandler) handle(c fiber.Ctx, err error) error { return core.HandleError(c, err, h.host) }

// adapter is Fiber v3 as a middleware.Framework.
type adapter struct{}

func (adapter) Next(c fiber.Ctx) error                      { return c.Next() }
func (adapter) RequestCtx(c fiber.Ctx) *fasthttp.RequestCtx { return c.RequestCtx() }
func (adapter) Context(c fiber.Ctx) context.Context         { return c.Context() }
func (adapter) Server(c fiber.Ctx) *fasthttp.Server         { return c.App().Server() }
func (adapter) NewError(status int) error                   { return fiber.NewError(status) }
func (adapter) Log(err error)                               { log.Errorf("fiber3upload: %v", err) }

func (adapter) DefaultErrorHandler(c fiber.Ctx, err error) error {
	return fiber.DefaultErrorHandler(c, err)
}

func (adapter) Status(err error) int {
	if e, ok := errors.AsType[*fiber.Error](err); ok && e != nil {
		return e.Code
	}
	return 0
}

func (adapter) Fail(c fiber.Ctx, err error) error {
	switch host := c.App().Config().ErrorHandler; {
	case middleware.SameFunc(host, errorHandler{}.handle):
		return err
	case middleware.SameFunc(host, fiber.DefaultErrorHandler):
		return core.HandleError(c, err, nil)
	}
	return core.HandleError(c, err, c.App().ErrorHandler)
}

func (adapter) UploadRoute(c fiber.Ctx) bool {
	app := c.App()
	return slices.ContainsFunc(routes.Of(app, app.HandlersCount(), uploadRoutes), func(r middleware.Route) bool {
		return r.Method == c.Method() && fiber.RoutePatternMatch(c.Path(), r.Path, app.Config())
	})
}

func uploadRoutes(app *fiber.App) []middleware.Route {
	var found []middleware.Route
	for _, route := range app.GetRoutes(true) {
		if slices.ContainsFunc(route.Handlers, func(h fiber.Handler) bool { return middleware.SameFunc(h, new(mount).serve) }) {
			found = append(found, middleware.Route{Method: route.Method, Path: route.Path})
		}
	}
	return found
}

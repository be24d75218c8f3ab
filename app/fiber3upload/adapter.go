package fiber3upload

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/gofiber/fiber/v3"
	"github.com/gofiber/fiber/v3/log"
	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/middleware"
	"github.com/sluice-gateway/sluice/app/internal/middleware/fibers"
)

var (
	core   = &fibers.Core[fiber.Ctx]{Fiber: adapter{}}
	routes fibers.Routes[fiber.App]
)

// The middleware and the error handler are methods, because SameFunc can tell
// those among an app's handlers; a closure's code is copied when it is inlined.

type mount struct{ fibers.Mount[fiber.Ctx] }

func (m *mount) serve(c fiber.Ctx) error { return m.Serve(c) }

func newMount(config []Config, raw bool) fiber.Handler {
	var c Config
	if len(config) > 0 {
		c = config[0]
	}
	return (&mount{core.Mount(middleware.Config[fiber.Ctx](c), raw)}).serve
}

// adopt prepares an app that is being made. Its server exists by the time it
// gets a route, or listens.
func adopt(app *fiber.App) {
	app.Use(core.Watch)
	equip := sync.OnceFunc(func() { fibers.Equip(app.Server()) })
	app.Hooks().OnRoute(func(fiber.Route) error { equip(); return nil })
	app.Hooks().OnListen(func(fiber.ListenData) error { equip(); return nil })
}

type errorHandler struct{ host fiber.ErrorHandler }

func (h errorHandler) handle(c fiber.Ctx, err error) error { return core.HandleError(c, err, h.host) }

// adapter is Fiber v3 as a fibers.Framework.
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
	case fibers.SameFunc(host, errorHandler{}.handle):
		return err
	case fibers.SameFunc(host, fiber.DefaultErrorHandler):
		return core.HandleError(c, err, nil)
	}
	return core.HandleError(c, err, c.App().ErrorHandler)
}

func (adapter) Matches(c fiber.Ctx, pattern string) bool {
	return fiber.RoutePatternMatch(c.Path(), pattern, c.App().Config())
}

func (adapter) Routes(c fiber.Ctx) []fibers.Route {
	return routes.Of(c.App(), c.App().HandlersCount(), uploadRoutes)
}

func uploadRoutes(app *fiber.App) []fibers.Route {
	var found []fibers.Route
	own := app.GetRoutes(true)
	for _, route := range app.GetRoutes() {
		if slices.ContainsFunc(route.Handlers, func(h fiber.Handler) bool { return fibers.SameFunc(h, new(mount).serve) }) {
			same := func(r fiber.Route) bool { return len(r.Handlers) > 0 && &r.Handlers[0] == &route.Handlers[0] }
			found = append(found, fibers.Route{Method: route.Method, Path: route.Path, Use: !slices.ContainsFunc(own, same)})
		}
	}
	return found
}

package fibers

import (
	"reflect"
	"runtime"
	"sync"
	"weak"
)

// SameFunc reports whether two functions share their code, as the values of one
// method do whatever their receivers.
func SameFunc[F any](a, b F) bool {
	return reflect.ValueOf(a).Pointer() == reflect.ValueOf(b).Pointer()
}

// Route is a route that has the middleware among its handlers.
type Route struct {
	Method, Path string
	// Use is whether it was added by Use or Group, so that Path is a prefix.
	Use bool
}

// Routes remembers the upload routes of each app, of type A, while it lives.
type Routes[A any] struct{ apps sync.Map }

type routeList struct {
	version uint32
	routes  []Route
}

// Of returns what list returned for app, and asks again when version changes.
func (r *Routes[A]) Of(app *A, version uint32, list func(*A) []Route) []Route {
	key := weak.Make(app)
	known, _ := r.apps.Load(key)
	if l, ok := known.(routeList); ok && l.version == version {
		return l.routes
	}
	l := routeList{version, list(app)}
	if _, loaded := r.apps.Swap(key, l); !loaded {
		runtime.AddCleanup(app, func(key weak.Pointer[A]) { r.apps.Delete(key) }, key)
	}
	return l.routes
}

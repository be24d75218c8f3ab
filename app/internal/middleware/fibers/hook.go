package fibers

import (
	"errors"
	"fmt"
	"io"
	"reflect"
	"regexp"
	"runtime"
	"strconv"
	"sync"
	"unsafe"
)

// Streaming takes and returns a fiber.Config, but it must put Watch ahead of
// every route of the app that is made from it. Fiber gives a Config no way to
// its app. The only code of a Config that fiber.New runs is Views.Load, so
// Streaming passes a Hook as the Views, and the Hook finds the app among the
// arguments of its callers. This file is all that depends on Fiber's insides,
// and it panics, within fiber.New, if they are not as it expects.

// Views is fiber.Views.
type Views interface {
	Load() error
	Render(w io.Writer, name string, binding any, layouts ...string) error
}

// Hook stands in for the host's Views, which may be nil, until fiber.New loads it.
type Hook struct {
	Views
	load func()
}

var errHookLost = errors.New("the Config from Streaming has not reached fiber.New with its Views unchanged, so routes " +
	"that New does not cover have no BodyLimit; set Views before calling Streaming, or put app.Use(New()) first")

// NewHook returns the Views for a Config whose own are host. When an app, of
// type A, is made from it, the app gets host back and adopt is called. The app
// has no server yet.
func NewHook[A, C any](core *Core[C], host Views, adopt func(*A)) Views {
	if h, ok := host.(*Hook); ok {
		return h
	}
	h := &Hook{Views: host}
	h.load = func() {
		core.pending.CompareAndSwap(h, nil)
		app := appInInit[A]()
		fields := reflect.ValueOf(app).Elem()
		views, mutex := private(fields, "config").FieldByName("Views"), private(fields, "mutex").Addr().Interface()
		if views.Interface() == h {
			if views.SetZero(); host != nil {
				views.Set(reflect.ValueOf(host))
			}
		}
		if mu, ok := mutex.(sync.Locker); ok { // held by init, and needed to add a handler
			mu.Unlock()
			defer mu.Lock()
		}
		adopt(app)
	}
	core.pending.Store(h)
	return h
}

// Load implements Views.
func (h *Hook) Load() error {
	h.load()
	if v := reflect.ValueOf(h.Views); !v.IsValid() || (v.Kind() == reflect.Pointer && v.IsNil()) {
		return nil
	}
	return h.Views.Load()
}

// appInInit returns the receiver of the innermost call of (*A).init. The runtime
// marks an argument that may be stale with "?", which does not match. The call
// keeps the app alive, and Go does not move what is on the heap.
func appInInit[A any]() *A {
	stack := make([]byte, 8<<10)
	call := regexp.MustCompile(regexp.QuoteMeta(reflect.TypeFor[A]().PkgPath()+".(*App).init(") + `(0x[0-9a-f]+\))?`)
	m := call.FindSubmatch(stack[:runtime.Stack(stack, false)])
	if m == nil || len(m[1]) == 0 {
		panic(cannotHook("the app is not in the stack trace"))
	}
	n, _ := strconv.ParseUint(string(m[1][2:len(m[1])-1]), 16, 64)
	address := uintptr(n)
	return *(**A)(unsafe.Pointer(&address)) //nolint:gosec // see above
}

func private(app reflect.Value, name string) reflect.Value {
	field := app.FieldByName(name)
	if !field.IsValid() {
		panic(cannotHook("the app has no field " + name))
	}
	return reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem()
}

func cannotHook(cause string) error {
	return fmt.Errorf("sluice: Streaming cannot keep BodyLimit in force with this build of Fiber (%s); in its place, "+
		"set StreamRequestBody and DisablePreParseMultipartForm, and put app.Use(New()) first", cause)
}

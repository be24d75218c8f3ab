package stream

import (
	"io"
	"reflect"
	"sync/atomic"
)

// progress is how far other code has read a body stream.
type progress struct {
	native bool // the stream is fasthttp's own; nothing is known of another
	read   int64
	ended  bool
}

// layout is where fasthttp's stream keeps its progress.
type layout struct {
	stream      reflect.Type
	read, ended int
}

var knownLayout atomic.Pointer[layout]

// inspect reads the progress from the stream's private fields. fasthttp has no
// other way to tell, and a chunked body without its start would pass for a whole
// one. If the fields are ever renamed, tests fail and nothing is known.
func inspect(stream io.Reader) progress {
	v := reflect.ValueOf(stream)
	if v.Type().String() == "*fiber.trailerDropReader" { // around every chunked body in Fiber v3
		if inner := v.Elem().FieldByName("r"); inner.Kind() == reflect.Interface && !inner.IsNil() {
			v = inner.Elem()
		}
	}
	l := knownLayout.Load()
	if t := v.Type(); l == nil || l.stream != t {
		if t.String() != "*fasthttp.requestStream" {
			return progress{}
		}
		read, _ := t.Elem().FieldByName("totalBytesRead")
		ended, _ := t.Elem().FieldByName("eof")
		if read.Type != reflect.TypeFor[int]() || ended.Type != reflect.TypeFor[bool]() {
			return progress{}
		}
		l = &layout{t, read.Index[0], ended.Index[0]}
		knownLayout.Store(l)
	}
	fields := v.Elem()
	return progress{true, fields.Field(l.read).Int(), fields.Field(l.ended).Bool()}
}

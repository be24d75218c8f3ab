package upload

import (
	"slices"
	"sync"
)

// indexFrom is the number of fields from which a parsed form gets an index.
const indexFrom = 32

// fieldIndex finds fields by name, so that a look-up for each file does not cost
// files times fields. It is built on use, and shared by the Values that a form has
// had while it grew: each holds a prefix of the same fields.
type fieldIndex struct {
	mu      sync.Mutex
	covered int
	places  map[string][]int
}

// find returns the positions of name in fields, in order.
func (x *fieldIndex) find(fields []field, name string) []int {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.places == nil {
		x.places = make(map[string][]int, len(fields))
	}
	for ; x.covered < len(fields); x.covered++ {
		name := fields[x.covered].name
		x.places[name] = append(x.places[name], x.covered)
	}
	places := x.places[name]
	n, _ := slices.BinarySearch(places, len(fields))
	return places[:n]
}

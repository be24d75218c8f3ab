package upload

import "strings"

// Header is the headers of a part, in the order sent.
type Header []HeaderField

// HeaderField is one header, with its name as the client spelled it.
type HeaderField struct{ Name, Value string }

// Get returns the first value of the named header, in any letter case, or "".
func (h Header) Get(name string) string {
	for _, f := range h {
		if len(f.Name) == len(name) && strings.EqualFold(f.Name, name) {
			return f.Value
		}
	}
	return ""
}

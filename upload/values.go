package upload

import (
	"iter"
	"net/url"
	"slices"
	"strings"
)

// Values is a form's fields in the order sent, like Django's QueryDict. It is
// read-only; Copy gives one that can be changed. The zero Values is empty.
type Values struct {
	fields []field
	// index is nil for a few fields, which are quicker to search.
	index *fieldIndex
}

type field struct{ name, value string }

// Get returns the last value of name, or "".
func (v Values) Get(name string) string {
	value, _ := v.Lookup(name)
	return value
}

// Lookup returns the last value of name, and whether it has one.
func (v Values) Lookup(name string) (string, bool) {
	if v.index != nil {
		if at := v.index.find(v.fields, name); len(at) > 0 {
			return v.fields[at[len(at)-1]].value, true
		}
		return "", false
	}
	for _, f := range slices.Backward(v.fields) {
		if f.name == name {
			return f.value, true
		}
	}
	return "", false
}

// Has reports whether name has a value.
func (v Values) Has(name string) bool {
	_, ok := v.Lookup(name)
	return ok
}

// List returns every value of name, in order.
func (v Values) List(name string) []string {
	var values []string
	if v.index != nil {
		for _, i := range v.index.find(v.fields, name) {
			values = append(values, v.fields[i].value)
		}
		return values
	}
	for _, f := range v.fields {
		if f.name == name {
			values = append(values, f.value)
		}
	}
	return values
}

// Len returns the number of values, under all names.
func (v Values) Len() int { return len(v.fields) }

// All yields each name and value in order; a repeated name comes once for each.
func (v Values) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for _, f := range v.fields {
			if !yield(f.name, f.value) {
				return
			}
		}
	}
}

// Names returns each name once, in the order of first appearance.
func (v Values) Names() []string {
	var names []string
	seen := make(map[string]bool, len(v.fields))
	for _, f := range v.fields {
		if !seen[f.name] {
			seen[f.name] = true
			names = append(names, f.name)
		}
	}
	return names
}

// Map returns the values by name, in a new map that is never nil.
func (v Values) Map() url.Values {
	m := make(url.Values, len(v.fields))
	for _, f := range v.fields {
		m.Add(f.name, f.value)
	}
	return m
}

// Encode returns the fields URL-encoded, in order.
func (v Values) Encode() string {
	var b strings.Builder
	for i, f := range v.fields {
		if i > 0 {
			b.WriteByte('&')
		}
		b.WriteString(url.QueryEscape(f.name))
		b.WriteByte('=')
		b.WriteString(url.QueryEscape(f.value))
	}
	return b.String()
}

// Copy returns a copy that can be changed.
func (v Values) Copy() *MutableValues {
	return &MutableValues{Values{fields: slices.Clone(v.fields)}}
}

// MutableValues is a Values that can be changed. The zero value is ready to use.
// A Values taken from it keeps what it held at that time.
type MutableValues struct {
	Values
}

// Append adds values to name, after all others.
func (m *MutableValues) Append(name string, values ...string) {
	for _, value := range values {
		m.Values = Values{fields: append(m.fields, field{name, value})}
	}
}

// Set replaces the values of name, in the place of its first.
func (m *MutableValues) Set(name string, values ...string) {
	at := slices.IndexFunc(m.fields, func(f field) bool { return f.name == name })
	if at < 0 {
		m.Append(name, values...)
		return
	}
	var added MutableValues
	added.Append(name, values...)
	m.Delete(name)
	m.fields = slices.Insert(m.fields, at, added.fields...)
}

// SetDefault gives name the value if it has none, and returns its last value.
func (m *MutableValues) SetDefault(name, value string) string {
	if current, ok := m.Lookup(name); ok {
		return current
	}
	m.Append(name, value)
	return value
}

// Delete removes every value of name.
func (m *MutableValues) Delete(name string) {
	m.Values = Values{fields: slices.DeleteFunc(slices.Clone(m.fields), func(f field) bool { return f.name == name })}
}

// Update appends all of other's values; like QueryDict.update, it replaces none.
func (m *MutableValues) Update(other Values) {
	m.Values = Values{fields: append(m.fields, other.fields...)}
}

package config

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
)

// Resolve validates c and returns a copy in which nothing is left to look up:
// every route has its Auth, Limits, Storage, Key, Chain and timeouts, and a Tus
// that is "off" or such as "/tus/". Words are in lower case, and PublicURL has
// no trailing slash. With an Upstream, the last route is /*. A route that Relays has
// no Storage and no Key. Only settings whose default is another package's, such as
// ChunkSize, S3 and some options of a step, stay zero. Resolving again changes
// nothing.
//
// The error lists every problem, one to a line.
func (c Config) Resolve() (Config, error) {
	r := resolver{problems{origins: c.origins}}
	r.noNegatives(reflect.ValueOf(c), "")
	r.server(&c)
	r.stores(&c)
	c.Auth = r.auth(c.Auth, "auth")

	given := c.Limits
	c.Limits = r.limits(given, Limits{}, 64<<30, "limits")
	c.Routes = slices.Clone(c.Routes)
	if c.Upstream != "" {
		r.upstream(&c)
	} else if len(c.Routes) == 0 {
		c.Routes = []Route{{Path: "/upload"}}
	}
	for i := range c.Routes {
		r.route(&c, i, given)
	}
	if r.distinctPaths(&c); c.Upstream != "" {
		r.spool(&c)
	}
	r.noOpenDoor(&c)

	if err := r.err(); err != nil {
		return Config{}, err
	}
	return c, nil
}

// resolver fills in and checks a Config. It replaces, and never writes through,
// the slices, maps and pointers that the caller's Config shares.
type resolver struct{ problems }

// noNegatives checks every number. Load reads no negative one, but Go can set it.
func (r *resolver) noNegatives(v reflect.Value, path string) {
	switch v.Kind() {
	case reflect.Int, reflect.Int64:
		if v.Int() < 0 {
			r.add(path, "must not be negative")
		}
	case reflect.Pointer:
		r.noNegatives(v.Elem(), path)
	case reflect.Slice:
		for i := range v.Len() {
			r.noNegatives(v.Index(i), item(path, i))
		}
	case reflect.Map:
		for key, value := range v.Seq2() {
			r.noNegatives(value, child(path, key.String()))
		}
	case reflect.Struct:
		fields := fieldsOf(v)
		if step, ok := reflect.TypeAssert[Step](v); ok {
			fields, path = step.optionFields(), child(path, step.Name)
		}
		for _, f := range fields {
			r.noNegatives(f.value, child(path, f.key))
		}
	default:
	}
}

// fill gives an unset value its default. A zero that somebody wrote is refused
// instead, since they meant "none" or "no limit" and would get neither.
func fill[T comparable](r *resolver, value *T, fallback T, path string) {
	var zero T
	if *value != zero || fallback == zero {
		return
	}
	if _, written := r.origins[path]; written {
		r.add(path, "cannot be empty, zero or off; give a value, or leave it out to get %v", fallback)
	}
	*value = fallback
}

// word returns value in lower case, if it is one of the choices.
func (r *resolver) word(value, path string, choices ...string) string {
	word := strings.ToLower(strings.TrimSpace(value))
	if !slices.Contains(choices, word) {
		r.add(path, "%q is not one of %s", value, strings.Join(choices, ", "))
	}
	return word
}

// each returns a new list of what tidy makes of each item.
func each(list []string, path string, tidy func(value, path string) string) []string {
	var tidied []string
	for i, value := range list {
		tidied = append(tidied, tidy(strings.TrimSpace(value), item(path, i)))
	}
	return tidied
}

// limits returns own, filled in from the top-level limits as they were given,
// and then from the defaults.
func (r *resolver) limits(own, top Limits, defaultRequest Size, path string) Limits {
	const formOverhead = 4 << 20
	if request := cmp.Or(own.MaxRequestSize, top.MaxRequestSize); request > 0 && own.MaxFileSize > request {
		r.add(child(path, "max_file_size"), "%v is more than max_request_size, %v, so no such file could arrive; raise that too",
			own.MaxFileSize, request)
	}
	file := cmp.Or(own.MaxFileSize, top.MaxFileSize)
	fill(r, &own.MaxRequestSize, cmp.Or(top.MaxRequestSize, max(defaultRequest, file, file+formOverhead)), child(path, "max_request_size"))
	fill(r, &own.MaxFileSize, min(cmp.Or(file, own.MaxRequestSize), own.MaxRequestSize), child(path, "max_file_size"))
	fill(r, &own.MaxFiles, cmp.Or(top.MaxFiles, 1000), child(path, "max_files"))
	fill(r, &own.MaxFields, cmp.Or(top.MaxFields, 10_000), child(path, "max_fields"))
	fill(r, &own.MaxFieldsSize, cmp.Or(top.MaxFieldsSize, 5<<19), child(path, "max_fields_size"))
	fill(r, &own.MaxPartHeaderSize, cmp.Or(top.MaxPartHeaderSize, 16<<10), child(path, "max_part_header_size"))
	if own.Rate != (Rate{}) && (own.Rate.Count <= 0 || own.Rate.Per <= 0) {
		r.add(child(path, "rate"), "needs a count and a period above zero")
	}
	fill(r, &own.Rate, top.Rate, child(path, "rate"))
	fill(r, &own.MaxUploadsPerClient, top.MaxUploadsPerClient, child(path, "max_uploads_per_client"))
	return own
}

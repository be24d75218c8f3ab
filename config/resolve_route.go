package config

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"
)

const tusOff = "off"

// route resolves c.Routes[i]. top holds the top-level limits as they were given.
func (r *resolver) route(c *Config, i int, top Limits) {
	route, path := &c.Routes[i], item("routes", i)
	route.Path = r.urlPath(route.Path, child(path, "path"))
	route.Tus = r.tus(route.Tus, i == 0, child(path, "tus"))
	fill(r, &route.TusExpireAfter, Duration(day), child(path, "tus_expire_after"))

	auth := c.Auth
	if route.Auth != nil {
		auth = r.auth(*route.Auth, child(path, "auth"))
	}
	route.Auth = &auth
	route.Limits = r.limits(route.Limits, top, child(path, "limits"))
	route.Chain = r.chain(route.Chain, auth.Enabled(), child(path, "chain"))
	route.Validate = maps.Clone(route.Validate)
	for _, name := range slices.Sorted(maps.Keys(route.Validate)) {
		route.Validate[name] = r.rule(route.Validate[name], child(path, "validate."+name))
	}

	if route.Storage != "" {
		route.Storage = r.storage(route.Storage, child(path, "storage"))
	}
	route.Storage = cmp.Or(route.Storage, c.Storage)
	route.Key = cmp.Or(route.Key, "{id}")

	if route.Forward != nil && route.Webhook != nil {
		r.add(child(path, "webhook"), "cannot go with forward: the application either answers the client or is told afterwards")
	}
	route.Forward = r.target(route.Forward, child(path, "forward"))
	route.Webhook = r.target(route.Webhook, child(path, "webhook"))
	if route.Redirect != "" && !localPath.MatchString(route.Redirect) {
		route.Redirect = r.httpURL(route.Redirect, child(path, "redirect"))
	}
}

var (
	localPath   = regexp.MustCompile(`^/([^/\\\s]\S*)?$`)
	pathSegment = regexp.MustCompile(`^[\w~-][\w.~-]*$`)
	mediaType   = regexp.MustCompile(`^(\*/\*|[\w!#$&^.+-]+/(\*|[\w!#$&^.+-]+))$`)
)

// urlPath returns a path with a leading slash and no trailing one.
func (r *resolver) urlPath(value, path string) string {
	inner := strings.Trim(value, "/")
	switch {
	case inner == "":
		r.add(path, "needs a path below /, such as /upload")
	case slices.ContainsFunc(strings.Split(inner, "/"), func(s string) bool { return !pathSegment.MatchString(s) }):
		r.add(path, "%q is not a plain path: its segments hold letters, digits, -, _, ~ and dots, and start with no dot", value)
	}
	return "/" + inner
}

func (r *resolver) tus(value string, first bool, path string) string {
	on, isSwitch := parseBool(value)
	switch {
	case value == "" && first, on:
		return "/tus/"
	case value == "", isSwitch:
		return tusOff
	}
	return r.urlPath(value, path) + "/"
}

// distinctPaths refuses paths that are the same or lie within each other, since
// a route also answers below its path.
func (r *resolver) distinctPaths(routes []Route) {
	type use struct{ path, by string }
	var uses []use
	for _, path := range []string{"/files", "/healthz", "/readyz", "/progress", "/openapi.yaml"} {
		uses = append(uses, use{path, "which is reserved for the gateway"})
	}
	claim := func(path, key, by string) {
		a := strings.ToLower(strings.TrimSuffix(path, "/")) + "/"
		for _, u := range uses {
			if b := strings.ToLower(strings.TrimSuffix(u.path, "/")) + "/"; strings.HasPrefix(a, b) || strings.HasPrefix(b, a) {
				r.add(key, "%s clashes with %s, %s", path, u.path, u.by)
				return
			}
		}
		uses = append(uses, use{path, by})
	}
	for i, route := range routes {
		at := item("routes", i)
		if route.Path != "/" { // already refused
			claim(route.Path, child(at, "path"), "the path of "+at)
		}
		if route.Tus != tusOff && route.Tus != "//" {
			claim(route.Tus, child(at, "tus"), "where "+at+" takes tus uploads")
		}
	}
}

func (r *resolver) target(given *Target, path string) *Target {
	if given == nil {
		return nil
	}
	t := *given
	t.URL = r.httpURL(t.URL, child(path, "url"))
	r.secret(t.Secret, minSecret, child(path, "secret"))
	fill(r, &t.Timeout, Duration(30*time.Second), child(path, "timeout"))
	return &t
}

func (r *resolver) rule(rule Rule, path string) Rule {
	if rule.MaxSize > 0 && rule.MinSize > rule.MaxSize {
		r.add(child(path, "min_size"), "%v is more than max_size, %v", rule.MinSize, rule.MaxSize)
	}
	if rule.MaxFiles > 0 && rule.MinFiles > rule.MaxFiles {
		r.add(child(path, "min_files"), "%d is more than max_files, %d", rule.MinFiles, rule.MaxFiles)
	}
	rule.Types = each(rule.Types, child(path, "types"), r.mediaType)
	rule.Extensions = each(rule.Extensions, child(path, "extensions"), func(value, path string) string {
		extension := strings.ToLower(strings.TrimLeft(value, "*."))
		if extension == "" || strings.ContainsAny(extension, `/\*,; `) {
			r.add(path, "%q is not an extension, such as pdf", value)
		}
		return extension
	})
	return rule
}

func (r *resolver) mediaType(value, path string) string {
	if !mediaType.MatchString(value) {
		r.add(path, "%q is not a media type, such as image/png or image/*", value)
	}
	return strings.ToLower(value)
}

package config

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/encoding/htmlindex"
)

const tusOff = "off"

// route resolves c.Routes[i]. top holds the top-level limits as they were given.
func (r *resolver) route(c *Config, i int, top Limits) {
	route, path := &c.Routes[i], item("routes", i)
	r.relay(c, route, path)
	relays, defaultRequest := route.Relays(), Size(64<<30)
	if relays {
		defaultRequest = relayedRequest
	}
	if relays || route.IsPattern() {
		route.Path = r.pattern(route.Path, child(path, "path"))
	} else {
		route.Path = r.urlPath(route.Path, child(path, "path"))
	}
	first := !relays && !slices.ContainsFunc(c.Routes[:i], func(earlier Route) bool { return !earlier.Relays() })
	route.Tus = r.tus(route.Tus, first && !route.IsPattern(), c.OwnPrefix()+"/tus/", child(path, "tus"))
	fill(r, &route.TusExpireAfter, Duration(day), child(path, "tus_expire_after"))

	auth := c.Auth
	if route.Auth != nil {
		auth = r.auth(*route.Auth, child(path, "auth"))
	}
	route.Auth = &auth
	route.Limits = r.limits(route.Limits, top, defaultRequest, child(path, "limits"))
	route.Chain = r.chain(route.Chain, auth.Enabled(), relays, child(path, "chain"))
	route.Validate = maps.Clone(route.Validate)
	for _, name := range slices.Sorted(maps.Keys(route.Validate)) {
		route.Validate[name] = r.rule(route.Validate[name], child(path, "validate."+name))
	}

	if route.Charset != "" {
		route.Charset = r.charset(route.Charset, child(path, "charset"))
	}

	if route.Pieces != "" {
		route.Pieces = r.word(route.Pieces, child(path, "pieces"), "join", "pass")
	}
	if relays {
		return
	}

	if route.Storage != "" {
		route.Storage = r.storage(route.Storage, child(path, "storage"))
	}
	route.Storage = cmp.Or(route.Storage, c.Storage)
	route.Key = cmp.Or(route.Key, "{id}")

	if route.Forward != nil && route.Webhook != nil {
		r.add(child(path, "webhook"), "cannot go with forward: the application either answers the client or is told afterwards")
	}
	if route.Forward != nil {
		r.forward(c, route, path)
	}
	route.Webhook = r.target(route.Webhook, child(path, "webhook"))
	if w := route.Webhook; w != nil && *w != (Target{URL: w.URL, Secret: w.Secret, Timeout: w.Timeout}) {
		r.add(child(path, "webhook"), "keep_path, keep_files, keep_host and redirect_means are for forward only")
	}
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

// charset returns the name that the Encoding Standard gives a charset.
func (r *resolver) charset(value, path string) string {
	encoding, err := htmlindex.Get(value)
	if err != nil {
		r.add(path, "%q is not a charset that browsers know, such as utf-8, windows-1251, gbk, big5, shift_jis or euc-kr", value)
		return value
	}
	name, _ := htmlindex.Name(encoding)
	if name == "replacement" || strings.HasPrefix(name, "utf-16") {
		r.add(path, "no form is sent in %s", value)
	}
	return name
}

func (r *resolver) tus(value string, first bool, usual, path string) string {
	on, isSwitch := parseBool(value)
	switch {
	case value == "" && first, on, value == usual:
		return usual
	case value == "", isSwitch:
		return tusOff
	}
	return r.urlPath(value, path) + "/"
}

// distinctPaths refuses paths that are the same or lie within each other, since
// a route also answers below its path. Patterns may overlap, and the first wins.
func (r *resolver) distinctPaths(c *Config) {
	type use struct{ path, by string }
	var uses []use
	for _, path := range []string{"/files", "/healthz", "/readyz", "/progress", "/openapi.yaml"} {
		uses = append(uses, use{c.OwnPrefix() + path, "which is reserved for the gateway"})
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
	for i, route := range c.Routes {
		at := item("routes", i)
		if route.Relays() || route.IsPattern() {
			if j := slices.IndexFunc(c.Routes[:i], func(earlier Route) bool {
				return earlier.Path == everyPath || strings.EqualFold(earlier.Path, route.Path)
			}); j >= 0 {
				r.add(child(at, "path"), "%s would get no request, since %s comes first", route.Path, c.Routes[j].Path)
			}
		} else if route.Path != "/" { // already refused
			claim(route.Path, child(at, "path"), "the path of "+at)
		}
		if route.Tus != tusOff && route.Tus != "//" {
			claim(route.Tus, child(at, "tus"), "where "+at+" takes tus uploads")
		}
	}
}

func (r *resolver) forward(c *Config, route *Route, path string) {
	given := *route.Forward
	if given.URL == "" && c.Upstream != "" {
		given.URL, given.KeepPath, given.KeepHost = c.Upstream, true, true
	}
	f := r.target(&given, child(path, "forward"))
	route.Forward = f
	if f.RedirectMeans != "" {
		f.RedirectMeans = r.word(f.RedirectMeans, child(path, "forward.redirect_means"), "success", "failure")
	}
	if f.KeepFiles != "" {
		f.KeepFiles = r.word(f.KeepFiles, child(path, "forward.keep_files"), "accepted", "named")
	}
	if f.NamesFiles() && route.Delete == nil { // the application has a record of each file
		route.Delete = new(false)
	}
	if f.KeepPath && route.IsPattern() && route.Tus != tusOff {
		r.add(child(path, "tus"), "cannot go with a pattern and forward.keep_path, since a tus upload has no path of the application's")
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

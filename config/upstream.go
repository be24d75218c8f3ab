package config

import (
	"cmp"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// Spool is where the forms for an upstream wait until they have arrived whole.
type Spool struct {
	// Dir is a local directory. Default: the system's temporary directory.
	Dir string `yaml:"dir"`
	// Size bounds the forms that wait, and separately the files that were sent ahead
	// or in pieces. Default: 8 GiB, or the largest max_request_size.
	Size Size `yaml:"size"`
}

// OwnPrefix returns the path below which the gateway's own endpoints live:
// "/.sluice" with an Upstream, and "" without.
func (c Config) OwnPrefix() string {
	if c.Upstream == "" {
		return ""
	}
	return "/.sluice"
}

// IsPattern reports whether the route's Path holds a {name} or a *.
func (r Route) IsPattern() bool { return strings.ContainsAny(r.Path, "{*") }

// Relays reports whether a resolved route passes its forms on to the Upstream.
func (r Route) Relays() bool { return r.Relay != nil && *r.Relay }

const (
	everyPath = "/*"
	// relayedRequest is the default max_request_size of a route that relays. Such
	// a route is usually open to all.
	relayedRequest = 1 << 30
)

// upstream resolves c.Upstream, and gives the forms that no route takes one.
func (r *resolver) upstream(c *Config) {
	c.Upstream = strings.TrimRight(r.httpURL(c.Upstream, "upstream"), "/")
	if u, err := url.Parse(c.Upstream); err == nil && (u.Path != "" || strings.ContainsAny(c.Upstream, "?#@")) && u.Host != "" {
		r.add("upstream", "is only a scheme, a host and a port, such as http://127.0.0.1:8000, since each request keeps its own path")
	}
	if !slices.ContainsFunc(c.Routes, func(route Route) bool { return strings.Trim(route.Path, "/") == "*" }) {
		c.Routes = append(c.Routes, Route{Path: everyPath, Auth: &Auth{}}) // the application has its own logins
	}
}

// spool resolves c.Spool, after the routes.
func (r *resolver) spool(c *Config) {
	var largest Size
	for _, route := range c.Routes {
		if route.Relays() {
			largest = max(largest, route.Limits.MaxRequestSize)
		}
	}
	if fill(r, &c.Spool.Size, max(8<<30, largest), "spool.size"); c.Spool.Size < 1<<20 {
		r.add("spool.size", "%v is less than 1 MiB", c.Spool.Size)
	}
}

// relay decides whether a route relays. A plain path keeps its meaning beside an
// upstream, and stores. A pattern describes a part of the site.
func (r *resolver) relay(c *Config, route *Route, path string) {
	keeps := route.keepingKeys()
	if route.Relay == nil && c.Upstream != "" && len(keeps) == 0 {
		last := ""
		if len(route.Chain) > 0 {
			last = stepName(route.Chain[len(route.Chain)-1].Name)
		}
		route.Relay = new(route.IsPattern() || slices.Contains(builtinSteps, last))
	}
	switch {
	case !route.Relays():
	case c.Upstream == "":
		r.add(child(path, "relay"), "needs upstream, the application that gets the forms")
	case len(keeps) > 0:
		r.add(child(path, "relay"), "cannot go with %s, since a relayed form's files are the application's to keep", strings.Join(keeps, ", "))
	}
}

// keepingKeys lists the route's settings that are about files which the gateway keeps.
func (r Route) keepingKeys() (keys []string) {
	for _, key := range []struct {
		name string
		set  bool
	}{
		{"storage", r.Storage != ""}, {"key", r.Key != ""}, {"expire_after", r.ExpireAfter != 0}, {"redirect", r.Redirect != ""},
		{"forward", r.Forward != nil}, {"webhook", r.Webhook != nil}, {"download", r.Download != Download{}}, {"delete", r.Delete != nil},
	} {
		if key.set {
			keys = append(keys, key.name)
		}
	}
	if on, isSwitch := parseBool(cmp.Or(r.Tus, tusOff)); on || !isSwitch {
		keys = append(keys, "tus")
	}
	for _, step := range r.Chain {
		if name := stepName(step.Name); name == "store" || name == "discard" || name == "compress" {
			keys = append(keys, name)
		} else if step.Quota.Owner > 0 {
			keys = append(keys, "quota.owner")
		}
	}
	return keys
}

var patternSegment = regexp.MustCompile(`^(\{\w+\}|\.?[\w~-][\w.~-]*)$`)

// pattern is urlPath for a path that describes a part of a site.
func (r *resolver) pattern(value, path string) string {
	inner := strings.Trim(value, "/")
	segments := strings.Split(inner, "/")
	for i, segment := range segments {
		if inner != "" && !patternSegment.MatchString(segment) && (segment != "*" || i < len(segments)-1) {
			r.add(path, "%q is not a path or a pattern: each segment is plain, or a whole {name}, and only the last may be *", value)
			break
		}
	}
	if strings.EqualFold(segments[0], ".sluice") {
		r.add(path, "/.sluice is reserved for the gateway")
	}
	return "/" + inner
}

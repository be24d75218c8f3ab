package config

import (
	"cmp"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// server resolves the settings of the listeners.
func (r *resolver) server(c *Config) {
	defaults := Default()
	fill(r, &c.Listen, defaults.Listen, "listen")
	fill(r, &c.IdleTimeout, defaults.IdleTimeout, "idle_timeout")
	c.Listen = r.address(c.Listen, "listen")
	if c.AdminListen != "" {
		c.AdminListen = r.address(c.AdminListen, "admin_listen")
		if c.AdminListen == c.Listen && !strings.HasSuffix(c.Listen, ":0") {
			r.add("admin_listen", "is the same as listen; metrics and profiles need an address of their own")
		}
	}
	if c.PublicURL != "" {
		c.PublicURL = strings.TrimRight(r.httpURL(c.PublicURL, "public_url"), "/")
		if strings.ContainsAny(c.PublicURL, "?#@") {
			r.add("public_url", "cannot have a user, a query or a fragment")
		}
	}
	switch {
	case c.TLS.CertFile != "" && c.TLS.KeyFile == "":
		r.add("tls.cert_file", "needs tls.key_file too")
	case c.TLS.CertFile == "" && c.TLS.KeyFile != "":
		r.add("tls.key_file", "needs tls.cert_file too")
	}
	c.TrustedProxies = each(c.TrustedProxies, "trusted_proxies", r.proxy)
	c.CORS.Origins = each(c.CORS.Origins, "cors.origins", func(origin, path string) string {
		if origin != "*" {
			return r.origin(origin, path)
		}
		if c.CORS.Credentials {
			r.add(path, `"*" cannot go with credentials, or any site could act as its visitor; list the origins`)
		}
		return origin
	})
	if strings.EqualFold(c.Log.Level, "warning") {
		c.Log.Level = "warn"
	}
	c.Log.Level = r.word(cmp.Or(c.Log.Level, defaults.Log.Level), "log.level", "debug", "info", "warn", "error", "off")
	c.Log.Format = r.word(cmp.Or(c.Log.Format, defaults.Log.Format), "log.format", "auto", "text", "json")
}

func isAddress(address string) bool {
	host, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	return err == nil && !strings.ContainsAny(host, "/ ")
}

func (r *resolver) address(address, path string) string {
	if !isAddress(address) {
		r.add(path, "%q is not HOST:PORT, such as 127.0.0.1:8080, or :8080 for every interface", address)
	}
	if strings.Contains(address, "%") { // the name of an interface keeps its case
		return address
	}
	return strings.ToLower(address)
}

// httpURL returns raw with its scheme and host in lower case. It never quotes
// the URL, which may hold a password.
func (r *resolver) httpURL(raw, path string) string {
	u, err := url.Parse(raw)
	switch {
	case raw == "":
		r.add(path, "is required")
	case err != nil || strings.ContainsAny(raw, " \t"):
		r.add(path, "is not a valid URL; look for a space, a stray %% or a bad port")
	case u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		r.add(path, "must start with http:// or https:// and a host")
	default:
		rest := raw[len(u.Scheme):]
		if u.User == nil {
			rest = strings.Replace(rest, u.Host, strings.ToLower(u.Host), 1)
		}
		return u.Scheme + rest
	}
	return raw
}

// origin returns an origin as a browser spells it.
func (r *resolver) origin(origin, path string) string {
	u, err := url.Parse(strings.ToLower(strings.TrimSuffix(origin, "/")))
	if err != nil || u.Scheme == "" || u.Host == "" || strings.Contains(u.Host, "*") || *u != (url.URL{Scheme: u.Scheme, Host: u.Host}) {
		r.add(path, `an origin is a scheme and a whole host without a path, such as https://app.example.com, or "*"`)
		return origin
	}
	if u.Scheme == "http" && u.Port() == "80" || u.Scheme == "https" && u.Port() == "443" {
		u.Host = strings.TrimSuffix(u.Host, ":"+u.Port())
	}
	return u.String()
}

func (r *resolver) proxy(proxy, path string) string {
	if addr, err := netip.ParseAddr(proxy); err == nil {
		return addr.String()
	}
	prefix, err := netip.ParsePrefix(proxy)
	if err != nil {
		r.add(path, "%q is neither an IP address nor a range such as 10.0.0.0/8", proxy)
	}
	return prefix.String()
}

// noOpenDoor refuses to serve the network without authentication by accident.
func (r *resolver) noOpenDoor(c *Config) {
	if c.AllowAnonymous || !isAddress(c.Listen) {
		return
	}
	host, _, _ := net.SplitHostPort(c.Listen)
	if addr, err := netip.ParseAddr(host); host == "localhost" || err == nil && addr.IsLoopback() {
		return
	}
	for _, route := range c.Routes {
		if !route.Auth.Enabled() && !route.Relays() {
			r.add("listen", "%s is not a loopback address and the route %s has no authentication, so anyone could upload; "+
				"set auth, or give --allow-anonymous (allow_anonymous: true)", c.Listen, route.Path)
		}
	}
}

package front

import (
	"net/netip"
	"strings"
	"testing"
)

// relayed is a request from peer, with one value for every header.
type relayed struct {
	Exchange
	peer, value string
}

func (r relayed) Peer() netip.Addr     { return netip.MustParseAddr(r.peer) }
func (r relayed) Header(string) string { return r.value }
func (r relayed) List(string) string   { return r.value }
func (relayed) Host() string           { return "gateway" }
func (relayed) Mount() string          { return "" }
func (relayed) TLS() bool              { return false }

func FuzzForwarded(f *testing.F) {
	for _, value := range []string{"192.0.2.1, [::ffff:10.0.0.2]:80", "fe80::1%eth0", "HTTPS, http", "/a/b/", "example.com:8443"} {
		f.Add(value)
	}
	site := &Site{Proxies: Proxies{netip.MustParsePrefix("10.0.0.0/8")}}
	from := func(peer, value string) *Request {
		return &Request{Exchange: relayed{peer: peer, value: value}, Site: site}
	}
	f.Fuzz(func(t *testing.T, value string) {
		const client = "198.51.100.7"
		if direct := from(client, value); direct.ClientIP().String() != client || direct.Origin() != (Origin{Scheme: "http", Host: "gateway"}) {
			t.Error("a client's own headers are believed")
		}
		if got := from("10.0.0.1", value+", "+client+", 10.0.0.2").ClientIP(); got.String() != client {
			t.Errorf("the client passes for %v", got)
		}
		proxied := from("10.0.0.1", value)
		if addr := proxied.ClientIP(); !addr.IsValid() || addr.Zone() != "" || addr.Is4In6() {
			t.Errorf("the client is %v", addr)
		}
		if o := proxied.Origin(); strings.ContainsAny(o.Scheme+o.Host+o.Prefix, "\r\n\t \"<>\\@?#") || strings.Contains(o.Host, "/") || strings.Contains(o.Prefix, "//") {
			t.Errorf("the origin is %+v", o)
		}
	})
}

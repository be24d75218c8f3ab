package config

import (
	"strings"
	"testing"
)

func TestForwardDefaultsToTheUpstream(t *testing.T) {
	const secret = "0123456789abcdef"
	c := Default()
	c.Upstream = "http://127.0.0.1:8000/"
	c.Routes = []Route{
		{Path: "/admin/*", Forward: &Target{Secret: secret, KeepFiles: "Named"}},
		{Path: "/other", Forward: &Target{Secret: secret, URL: "http://127.0.0.1:3000/in"}},
	}
	got, err := c.Resolve()
	if err != nil {
		t.Fatal(err)
	}
	if r, f := got.Routes[0], got.Routes[0].Forward; f.URL != "http://127.0.0.1:8000" || !f.KeepPath || !f.KeepHost || r.Delete == nil || *r.Delete {
		t.Errorf("without a url: %+v", f)
	}
	if r, f := got.Routes[1], got.Routes[1].Forward; f.KeepPath || f.KeepHost || r.Delete != nil && !*r.Delete {
		t.Errorf("with a url: %+v", f)
	}

	c.Routes[0].Tus = "/admin-tus"
	if _, err := c.Resolve(); err == nil || !strings.Contains(err.Error(), "routes[0].tus") {
		t.Errorf("tus on a pattern that keeps its path: %v", err)
	}
}

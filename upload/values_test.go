package upload_test

import (
	"slices"
	"testing"

	"github.com/sluice-gateway/sluice/upload"
)

func TestValues(t *testing.T) {
	var m upload.MutableValues
	m.Append("a", "1")
	m.Append("b c", "é&")
	m.Append("a", "2")
	v := m.Values
	const sent = "a=1&b+c=%C3%A9%26&a=2"
	if v.Get("a") != "2" || v.Get("z") != "" || v.Has("z") || v.Len() != 3 || v.Encode() != sent ||
		!slices.Equal(v.List("a"), []string{"1", "2"}) || !slices.Equal(v.Names(), []string{"a", "b c"}) || len(v.Map()["a"]) != 2 {
		t.Errorf("got %v", v)
	}
	for want, change := range map[string]func(*upload.MutableValues){
		"a=x&a=y&b+c=%C3%A9%26": func(c *upload.MutableValues) { c.Set("a", "x", "y") },
		sent + "&z=1":           func(c *upload.MutableValues) { c.Set("z", "1") },
		sent + "&z=2":           func(c *upload.MutableValues) { c.SetDefault("z", c.SetDefault("a", "9")) },
		"b+c=%C3%A9%26":         func(c *upload.MutableValues) { c.Delete("a") },
		sent + "&" + sent:       func(c *upload.MutableValues) { c.Update(v) },
	} {
		c := v.Copy()
		before := c.Values
		if change(c); c.Encode() != want || v.Encode() != sent || before.Encode() != sent {
			t.Errorf("got %s, want %s; the original is %s", c.Encode(), want, v.Encode())
		}
	}
}

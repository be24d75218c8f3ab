package upload_test

import (
	"fmt"
	"slices"
	"strings"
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

// valuesKeeper keeps the fields that each file saw, and looks into them at once.
type valuesKeeper struct {
	keeper
	seen []upload.Values
}

func (k *valuesKeeper) NewFile(info upload.FileInfo) error {
	info.Values.Has("first")
	k.seen = append(k.seen, info.Values)
	return nil
}

// manyFields returns a form of n files, each behind ten fields.
func manyFields(n int) string {
	parts := []string{partOf("name=first", "x"), partOf("name=\xc4\xc1", "x")}
	for i := range n {
		for j := range 10 {
			parts = append(parts, partOf(fmt.Sprint("name=n", (i*10+j)%47), fmt.Sprint(i, j)))
		}
		parts = append(parts, fileOf("a", "x"))
		if i == n/2 {
			parts = append(parts, partOf("name=_charset_", "koi8-r"))
		}
	}
	return bodyOf(parts...)
}

func TestLookUpsInALargeForm(t *testing.T) {
	k := &valuesKeeper{}
	form, err := parseBody(formType, strings.NewReader(manyFields(12)), upload.Options{Handlers: []upload.Handler{k}})
	if err != nil {
		t.Fatal(err)
	}
	form.Values.Has("first")
	changed := upload.MutableValues{Values: form.Values}
	changed.Set("n3", "a", "b")
	for i, v := range append(k.seen, form.Values, changed.Values) {
		want := v.Map()
		for _, name := range append(form.Values.Names(), "ÄÁ", "none") {
			last, ok := v.Lookup(name)
			if list := want[name]; !slices.Equal(v.List(name), list) || ok != (list != nil) || ok && last != list[len(list)-1] {
				t.Errorf("values %d, %q: got %q and %q, want %q", i, name, last, v.List(name), list)
			}
		}
	}
}

// Ten times the files and fields should take ten times as long.
func BenchmarkLookUpForEachFile(b *testing.B) {
	for _, files := range []int{99, 990} {
		body := manyFields(files)
		b.Run(fmt.Sprint("files=", files), func(b *testing.B) {
			for b.Loop() {
				if _, err := parseBody(formType, strings.NewReader(body), upload.Options{Handlers: []upload.Handler{&valuesKeeper{}}}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

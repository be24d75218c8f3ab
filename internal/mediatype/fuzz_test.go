package mediatype

import (
	"strings"
	"testing"
)

func FuzzPatterns(f *testing.F) {
	f.Add("image/*", "IMAGE/png; q=1", "a.png")
	f.Add(" text/plain ", "text/markdown", "README.md")
	f.Add("application/xml", "image/svg+xml", "a.xml")
	f.Fuzz(func(t *testing.T, pattern, mediaType, name string) {
		matches := Match(pattern, mediaType)
		if Match(pattern+"; a=b", " "+mediaType+";c") != matches {
			t.Error("blanks or parameters count")
		}
		if Check(pattern) == nil && !Match(strings.ToUpper(Bare(pattern)), pattern) {
			t.Error("a pattern does not fit itself")
		}
		claim := Claim{Name: name, Declared: Bare(mediaType)}
		if matches && !Admits([]string{pattern}, mediaType, claim) {
			t.Error("a type matches, and is not admitted")
		}
		for _, active := range []string{HTML, XHTML, SVG, Shell} {
			if Admits([]string{Plain, XML, CSV, JSON}, active, claim) {
				t.Errorf("a claim lets %s pass for data", active)
			}
		}
	})
}

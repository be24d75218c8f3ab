package site

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
)

func FuzzPaths(f *testing.F) {
	f.Add("/docs/{id}/edit", "/Docs/7;v=1//edit/")
	f.Add("/admin/*", "/%61dmin%2fa\\b")
	f.Add("/*", "/a/%2e%2e/b")
	f.Fuzz(func(t *testing.T, route, path string) {
		pattern := ParsePattern(route)
		matches := pattern.Matches(path)
		if CheckPath(path) != nil {
			return
		}
		plain, _ := url.PathUnescape(path)
		if strings.Contains("/"+plain+"/", "/../") {
			t.Error("a path that leads upwards is taken")
		}
		var escaped strings.Builder
		for _, b := range []byte(plain) {
			fmt.Fprintf(&escaped, "%%%02x", b)
		}
		for _, spelling := range []string{escaped.String(), strings.ReplaceAll(path, "/", "//"), path + "/", path + ";a=b"} {
			if pattern.Matches(spelling) != matches {
				t.Errorf("%q takes another route", spelling)
			}
		}
	})
}

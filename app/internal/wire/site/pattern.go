package site

import (
	"net/url"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/upload"
)

// Pattern is a route's path, in which {name} stands for one segment, and a last *
// for any number of them.
type Pattern []string

// ParsePattern reads a resolved route's path.
func ParsePattern(path string) Pattern { return segments(path) }

// Matches reports whether a request's path fits. Applications differ in how they read
// a path, so it counts neither letter case, escapes, empty segments nor ;parameters:
// no spelling gets a form past the route that is meant for it.
func (p Pattern) Matches(path string) bool {
	given := segments(path)
	for i, want := range p {
		switch {
		case want == "*":
			return true
		case i == len(given), want[0] != '{' && !strings.EqualFold(want, given[i]):
			return false
		}
	}
	return len(given) == len(p)
}

func segments(path string) (all []string) {
	if plain, err := url.PathUnescape(path); err == nil {
		path = plain
	}
	for segment := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' || r == '\\' }) {
		if segment, _, _ = strings.Cut(segment, ";"); segment != "" {
			all = append(all, segment)
		}
	}
	return all
}

// CheckPath refuses a path that applications would resolve in different ways.
func CheckPath(path string) error {
	if _, err := url.PathUnescape(path); err != nil || slices.ContainsFunc(segments(path), func(s string) bool { return s == "." || s == ".." }) {
		return upload.Errorf(400, "bad_request", `the path of a form must not hold "." or ".." as a segment, or a "%%" that begins no escape`)
	}
	return nil
}

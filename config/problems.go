package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// origins maps a key's path, such as "routes[0].path", to where it was set:
// a file and line, a variable or a flag.
type origins map[string]string

// of returns where the key was set, or else the closest key around it.
func (o origins) of(path string) string {
	for path != "" {
		if where, ok := o[path]; ok {
			return where
		}
		path = path[:max(strings.LastIndexAny(path, ".["), 0)]
	}
	return ""
}

// problems collects everything that is wrong, so that one run reports it all.
type problems struct {
	origins origins
	list    []error
}

// add records a problem with the key at path.
func (p *problems) add(path, format string, args ...any) {
	p.addAt(p.origins.of(path), path, format, args...)
}

func (p *problems) addAt(where, path, format string, args ...any) {
	parts := slices.DeleteFunc([]string{where, path, fmt.Sprintf(format, args...)}, func(s string) bool { return s == "" })
	p.list = append(p.list, errors.New(strings.Join(parts, ": ")))
}

func (p *problems) err() error { return errors.Join(p.list...) }

func child(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}

func item(path string, i int) string { return fmt.Sprintf("%s[%d]", path, i) }

// nearest returns the name that is the fewest edits from word, and how many.
func nearest(word string, names []string) (best string, edits int) {
	for i, name := range names {
		if d := levenshtein.ComputeDistance(strings.ToLower(word), strings.ToLower(name)); i == 0 || d < edits {
			best, edits = name, d
		}
	}
	return best, edits
}

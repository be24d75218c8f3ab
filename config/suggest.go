package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// keyName quotes a key, unless a slip may have put a secret in its place, as in
// "- KEY: owner" or "{secret:VALUE}".
func keyName(key *yaml.Node, path string) string {
	name, _, cut := strings.Cut(key.Value, ":")
	if !cut {
		name, _, cut = strings.Cut(key.Value, "=")
	}
	switch {
	case strings.Contains(path, "api_keys") && len(name) > len("owner")+2, len(name) >= minSigningSecret:
		return "key"
	case cut:
		return fmt.Sprintf("key %q (a key ends in a colon and a space)", name)
	}
	return fmt.Sprintf("key %q", name)
}

// suggestKey names the right key for one that is misspelt or at the wrong level.
func suggestKey(key string, fields []field, path string) string {
	var keys []string
	for _, f := range fields {
		keys = append(keys, f.key)
	}
	best, edits := nearest(key, keys)
	if edits <= 1 {
		return fmt.Sprintf("did you mean %q?", best)
	}
	for _, f := range fields {
		t := f.value.Type()
		for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
			t = t.Elem()
		}
		if t.Kind() == reflect.Struct && slices.ContainsFunc(fieldsOf(reflect.Zero(t)), func(g field) bool { return g.key == key }) {
			return fmt.Sprintf("it belongs under %q", child(path, f.key))
		}
	}
	if edits <= max(len(key), len(best))/2 {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return fmt.Sprintf("the nearest is %q, and the keys here are %s", best, strings.Join(keys, ", "))
}

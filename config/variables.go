package config

import (
	"errors"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
)

const (
	variablePrefix = "SLUICE_"
	fileVariable   = variablePrefix + "CONFIG"
)

// variables maps each variable's name to the path of its key: every key outside
// routes has one.
var variables = variablesOf(reflect.TypeFor[Config](), "")

func variablesOf(t reflect.Type, path string) map[string]string {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct || isScalar(t) {
		name := strings.ToUpper(strings.ReplaceAll(strings.TrimPrefix(path, "limits."), ".", "_"))
		return map[string]string{variablePrefix + name: path}
	}
	all := map[string]string{}
	for _, f := range fieldsOf(reflect.Zero(t)) {
		if f.key != "routes" {
			maps.Copy(all, variablesOf(f.value.Type(), child(path, f.key)))
		}
	}
	return all
}

// applyVariables sets the keys whose variables are set and not empty.
func (d *decoder) applyVariables(config reflect.Value) {
	for _, name := range slices.Sorted(maps.Keys(d.env)) {
		if !strings.HasPrefix(name, variablePrefix) || name == fileVariable || strings.TrimSpace(d.env[name]) == "" {
			continue
		}
		if path, ok := variables[name]; ok {
			d.set(config, path, d.env[name], name)
		} else if meant := nearMiss(name); meant != "" && !d.expanded[name] {
			d.addAt(name, "", "unknown variable; did you mean %s?", meant)
		}
	}
}

// serviceLink matches what Kubernetes and Docker set for a service named sluice.
var serviceLink = regexp.MustCompile(`_(PORT|SERVICE)(_|$)|^SLUICE_NAME$`)

// nearMiss returns the variable that an unknown one was probably meant to be,
// or "" if it looks like somebody else's.
func nearMiss(name string) string {
	if serviceLink.MatchString(name) {
		return ""
	}
	rest := strings.TrimPrefix(name, variablePrefix)
	for _, other := range []string{strings.TrimPrefix(rest, "LIMITS_"), "AUTH_" + rest} {
		if _, ok := variables[variablePrefix+other]; ok {
			return variablePrefix + other
		}
	}
	allowed := 2
	if len(rest) < len("LISTEN") {
		allowed = 1
	}
	if best, edits := nearest(name, append(slices.Sorted(maps.Keys(variables)), fileVariable)); edits <= allowed {
		return best
	}
	return ""
}

func (d *decoder) applyFlags(config reflect.Value, flags map[string]string) {
	for _, name := range slices.Sorted(maps.Keys(flags)) {
		if path, ok := variables[variablePrefix+strings.ToUpper(strings.ReplaceAll(name, "-", "_"))]; ok {
			d.set(config, path, flags[name], "--"+name)
		} else {
			d.addAt("--"+name, "", "unknown flag")
		}
	}
}

// set replaces the key at path with a variable's or a flag's text.
func (d *decoder) set(v reflect.Value, path, text, origin string) {
	for key := range strings.SplitSeq(path, ".") {
		if v.Kind() == reflect.Pointer {
			if v.IsNil() {
				v.Set(reflect.New(v.Type().Elem()))
			}
			v = v.Elem()
		}
		fields := fieldsOf(v)
		v = fields[slices.IndexFunc(fields, func(f field) bool { return f.key == key })].value
	}
	maps.DeleteFunc(d.origins, func(other, _ string) bool { return strings.HasPrefix(other, path+"[") })
	d.origins[path] = origin

	var err error
	switch target := v.Addr().Interface().(type) {
	case *[]string:
		*target = splitList(text)
	case *[]APIKey:
		*target, err = parseAPIKeys(text)
	default:
		err = setScalar(v, strings.TrimSpace(text))
	}
	if err != nil {
		d.add(path, "%v", err)
	}
}

// parseAPIKeys reads "alice:KEY,bob:KEY".
func parseAPIKeys(text string) ([]APIKey, error) {
	var keys []APIKey
	for _, entry := range splitList(text) {
		owner, key, ok := strings.Cut(entry, ":")
		if !ok {
			return nil, errors.New("write the keys as OWNER:KEY, with commas between them")
		}
		keys = append(keys, APIKey{Owner: strings.TrimSpace(owner), Key: Secret(strings.TrimSpace(key))})
	}
	return keys, nil
}

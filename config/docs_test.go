package config

import (
	"maps"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func manual(t *testing.T, page string) string {
	t.Helper()
	data, err := os.ReadFile("../docs/" + page)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

// rows returns the cells of each table row below a heading, by its first cell.
func rows(page, heading string) map[string][]string {
	_, section, _ := strings.Cut(page, "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	found := map[string][]string{}
	for line := range strings.Lines(section) {
		if strings.HasPrefix(line, "| `") {
			cells := strings.Split(strings.ReplaceAll(strings.TrimPrefix(line, "| "), "`", ""), " | ")
			found[cells[0]] = cells
		}
	}
	return found
}

// leaves lists the keys of a struct, with a dot between levels.
func leaves(t reflect.Type, path string, whole ...string) []string {
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Map {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct || isScalar(t) || slices.Contains(whole, path) {
		return []string{path}
	}
	var keys []string
	for _, f := range fieldsOf(reflect.Zero(t)) {
		keys = append(keys, leaves(f.value.Type(), child(path, f.key), whole...)...)
	}
	return keys
}

func TestManualListsEveryKeyAndVariable(t *testing.T) {
	page := manual(t, "configuration.md")
	same := func(heading string, keys []string) {
		t.Helper()
		slices.Sort(keys)
		equal(t, slices.Sorted(maps.Keys(rows(page, heading))), slices.Compact(keys))
	}
	same("Keys", slices.DeleteFunc(leaves(reflect.TypeFor[Config](), ""), func(key string) bool { return key == "routes" }))
	same("Routes", slices.DeleteFunc(leaves(reflect.TypeFor[Route](), "", "auth", "limits", "validate"), func(key string) bool {
		return strings.HasPrefix(key, "webhook.keep_") || key == "webhook.redirect_means" // refused
	}))
	same("Validation rules", leaves(reflect.TypeFor[Rule](), ""))
	same("Chain", slices.Clone(builtinSteps))

	documented := map[string]string{}
	for key, cells := range rows(page, "Keys") {
		documented[cells[1]] = key
	}
	equal(t, documented, variables)

	for name, cells := range rows(page, "Chain") {
		for _, option := range (&Step{Name: name}).optionFields()[1:] {
			if !strings.Contains(cells[1], option.key) {
				t.Errorf("the manual lacks the option %s of %s", option.key, name)
			}
		}
	}
}

func TestManualGivesTheRealDefaults(t *testing.T) {
	want, _ := Default().Resolve()
	checked := 0
	for line := range strings.Lines(manual(t, "configuration.md")) {
		m := regexp.MustCompile("^\\| `[\\w.]+` \\| `(SLUICE_\\w+)` \\| `([^`]+)` \\|").FindStringSubmatch(line)
		if m == nil {
			continue
		}
		checked++
		c, err := Load(Sources{Env: []string{m[1] + "=" + m[2]}})
		if err == nil {
			c, err = c.Resolve()
		}
		if err != nil || !reflect.DeepEqual(meaning(c), want) {
			t.Errorf("%s=%s is not the default (%v)", m[1], m[2], err)
		}
	}
	if checked < 15 {
		t.Errorf("only %d defaults were found", checked)
	}
}

func TestManualExamplesLoad(t *testing.T) {
	text := manual(t, "configuration.md") + manual(t, "authentication.md")
	var env []string
	for _, m := range regexp.MustCompile(`\$\{(\w+)\}`).FindAllStringSubmatch(text, -1) {
		env = append(env, m[1]+"="+goodSecret+m[1])
	}
	blocks := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(text, -1)
	if len(blocks) == 0 {
		t.Fatal("no examples were found")
	}
	for _, block := range blocks {
		if _, err := resolve(t, block[1], env...); err != nil {
			t.Errorf("%s\n%v", block[1], err)
		}
	}
}

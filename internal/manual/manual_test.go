package manual

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/internal/testenv"
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// pages returns the text of the README and of each page, by path.
func pages(t *testing.T) map[string]string {
	root := testenv.Root(t)
	paths, _ := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	guides, _ := filepath.Glob(filepath.Join(root, "docs", "guides", "*.md"))
	texts := map[string]string{}
	for _, path := range append(append(paths, guides...), filepath.Join(root, "README.md")) {
		texts[path] = read(t, path)
	}
	return texts
}

// eachBlock calls f for every fenced block in a language, of which there must be some.
func eachBlock(t *testing.T, language string, f func(page, block string)) {
	fence, found := regexp.MustCompile("(?ms)^```"+language+"\n(.*?)^```"), false
	for path, text := range pages(t) {
		for _, match := range fence.FindAllStringSubmatch(text, -1) {
			found = true
			f(filepath.Base(path), match[1])
		}
	}
	if !found {
		t.Fatalf("the manual has no %s block", language)
	}
}

// A whole file compiles, and an excerpt stands in a file that does.
func TestGoBlocksCompile(t *testing.T) {
	root := testenv.Root(t)
	squeeze := func(code string) string { return strings.Join(strings.Fields(code), " ") }
	var sources strings.Builder
	_ = filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err == nil && strings.HasSuffix(path, ".go") {
			sources.WriteString(squeeze(read(t, path)) + "\n")
		}
		return err
	})
	eachBlock(t, "go", func(page, block string) {
		if !strings.HasPrefix(block, "package ") {
			if !strings.Contains(sources.String(), squeeze(block)) {
				t.Errorf("%s: no Go file holds this excerpt:\n%s", page, block)
			}
			return
		}
		file := filepath.Join(t.TempDir(), "example.go")
		if err := os.WriteFile(file, []byte(block), 0o600); err != nil {
			t.Fatal(err)
		}
		build := exec.Command("go", "build", "-buildvcs=false", "-o", os.DevNull, file)
		build.Dir = root
		if out, err := build.CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", page, err, out)
		}
	})
}

func TestYAMLBlocksLoad(t *testing.T) {
	variable := regexp.MustCompile(`\$\{(\w+)\}`)
	eachBlock(t, "yaml", func(page, block string) {
		sources := config.Sources{File: filepath.Join(t.TempDir(), "sluice.yaml")}
		for _, name := range variable.FindAllStringSubmatch(block, -1) {
			sources.Env = append(sources.Env, name[1]+"="+strings.Repeat(name[1], 32))
		}
		if err := os.WriteFile(sources.File, []byte(block), 0o600); err != nil {
			t.Fatal(err)
		}
		cfg, err := config.Load(sources)
		if err == nil {
			_, err = cfg.Resolve()
		}
		if err != nil {
			t.Errorf("%s: %v in\n%s", page, err, block)
		}
	})
}

func TestLinksLeadSomewhere(t *testing.T) {
	link, heading := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`), regexp.MustCompile(`(?m)^#+ (.*)`)
	code, punctuation := regexp.MustCompile("(?s)```.*?```|`[^`\n]*`"), regexp.MustCompile(`[^\w -]`)
	texts := pages(t)
	readme := texts[filepath.Join(testenv.Root(t), "README.md")]
	for path, text := range texts {
		page, _ := filepath.Rel(testenv.Root(t), path)
		if page != "README.md" && !strings.Contains(readme, "("+filepath.ToSlash(page)+")") {
			t.Errorf("the README does not list %s", page)
		}
		for _, match := range link.FindAllStringSubmatch(code.ReplaceAllString(text, ""), -1) {
			target, anchor := path, match[2]
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(path), match[1])
			}
			_, err := os.Stat(target)
			found := err == nil && anchor == ""
			for _, title := range heading.FindAllStringSubmatch(texts[target], -1) {
				found = found || anchor == strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(title[1]), ""), " ", "-")
			}
			if !found {
				t.Errorf("%s: the link %s leads nowhere", page, match[0][1:])
			}
		}
	}
}

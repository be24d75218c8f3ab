package report

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"
)

// Text returns the report for a terminal.
func (r *Results) Text() string {
	var b strings.Builder
	details, summary := r.tables()
	for _, t := range slices.Concat(details, summary) {
		b.WriteString(t.title + "\n")
		t.writeText(&b)
		b.WriteString("\n")
	}
	return b.String() + strings.Join(r.preamble(), "\n") + "\n"
}

func (t table) writeText(b *strings.Builder) {
	widths := make([]int, len(t.align))
	for _, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	for _, row := range t.body() {
		line := ""
		for i, cell := range row {
			line += fmt.Sprintf(map[byte]string{'l': "  %-*s", 'r': "  %*s"}[t.align[i]], widths[i], cell)
		}
		b.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	for _, note := range t.notes {
		b.WriteString("  " + note + "\n")
	}
}

// body returns the rows, unless there is only the header.
func (t table) body() [][]string {
	if len(t.rows) < 2 {
		return nil
	}
	return t.rows
}

func (r *Results) markdown() string {
	var b strings.Builder
	b.WriteString("- " + strings.Join(r.preamble(), "\n- ") + "\n")
	details, summary := r.tables()
	for _, t := range summary {
		t.writeMarkdown(&b, "##")
	}
	b.WriteString("\n## Measurements\n")
	for _, t := range details {
		t.writeMarkdown(&b, "###")
	}
	return b.String()
}

func (t table) writeMarkdown(b *strings.Builder, level string) {
	fmt.Fprintf(b, "\n%s %s\n", level, t.title)
	for i, row := range t.body() {
		if i == 0 {
			rule := strings.NewReplacer("l", " --- |", "r", " ---: |").Replace(t.align)
			fmt.Fprintf(b, "\n| %s |\n|%s\n", strings.Join(row, " | "), rule)
		} else {
			fmt.Fprintf(b, "| %s |\n", strings.Join(row, " | "))
		}
	}
	for _, note := range t.notes {
		fmt.Fprintf(b, "\n%s\n", note)
	}
}

// Err returns the errors of the cases that failed.
func (r *Results) Err() (err error) {
	for _, c := range r.Cases {
		if c.Error != "" {
			err = errors.Join(err, fmt.Errorf("%s: %s", c.ID(), c.Error))
		}
	}
	return err
}

// Write replaces results.txt, results.md, results.json and the charts in dir.
func (r *Results) Write(dir string) error {
	data, err := json.MarshalIndent(struct {
		*Results
		Targets []verdict `json:"targets"`
	}{r, r.verdicts()}, "", "  ")
	if err != nil {
		return err
	}
	files := map[string]string{"results.txt": r.Text(), "results.md": r.markdown(), "results.json": string(data) + "\n"}
	for _, c := range charts() {
		files[c.name+".svg"] = r.draw(c)
	}
	for name, content := range files {
		path := filepath.Join(dir, name)
		if content != "" {
			err = errors.Join(err, os.WriteFile(path, []byte(content), 0o644))
		} else if failed := os.Remove(path); !errors.Is(failed, os.ErrNotExist) {
			// A chart of an earlier run would pass for one of this.
			err = errors.Join(err, failed)
		}
	}
	return err
}

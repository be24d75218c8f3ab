package main

import (
	"fmt"
	"io"
	"os"

	"github.com/mattn/go-isatty"
	"github.com/schollz/progressbar/v3"
)

// newProgress returns a bar on a terminal, and elsewhere a line for each tenth.
// It draws between runs only, so that it costs them nothing.
func newProgress(w io.Writer) func(done, total int, step string) {
	if f, ok := w.(*os.File); !ok || !isatty.IsTerminal(f.Fd()) {
		last := -1
		return func(done, total int, step string) {
			if tenth := 10 * done / max(total, 1); tenth > last && done < total {
				last = tenth
				fmt.Fprintf(w, "%3d%% %s\n", 10*tenth, step)
			}
		}
	}
	bar := progressbar.NewOptions(1, progressbar.OptionSetWriter(w), progressbar.OptionSetWidth(16),
		progressbar.OptionShowDescriptionAtLineEnd(), progressbar.OptionClearOnFinish())
	return func(done, total int, step string) {
		bar.ChangeMax(max(total, 1))
		bar.Describe(step)
		_ = bar.Set(done)
	}
}

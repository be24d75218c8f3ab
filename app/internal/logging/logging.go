// Package logging sets up the gateway's log.
package logging

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/mattn/go-isatty"
	"github.com/rs/zerolog"

	"github.com/sluice-gateway/sluice/config"
)

// New returns the logger for resolved settings.
func New(settings config.Log, out *os.File) zerolog.Logger {
	level, err := zerolog.ParseLevel(settings.Level)
	if err != nil { // "off", the one word that zerolog lacks
		return zerolog.Nop()
	}
	logger := zerolog.New(escaper{out})
	terminal := isatty.IsTerminal(out.Fd()) || isatty.IsCygwinTerminal(out.Fd())
	if settings.Format == "text" || settings.Format == "auto" && terminal {
		logger = zerolog.New(zerolog.ConsoleWriter{
			Out: out, NoColor: !terminal, TimeFormat: time.TimeOnly,
			FieldsOrder: []string{"method", "path", "status", "files", "bytes", "ms", "owner", "client", "code"},
		})
	}
	return logger.Level(level).With().Timestamp().Logger()
}

// escaper passes JSON on with an escape for each character that JSON allows as
// it is, but that steers a terminal, breaks a line or reorders it.
type escaper struct{ out io.Writer }

func (e escaper) Write(line []byte) (int, error) {
	if bytes.IndexByte(line, 0xC2) < 0 && bytes.IndexByte(line, 0xD8) < 0 && bytes.IndexByte(line, 0xE2) < 0 {
		return e.out.Write(line) // each of them starts with one of these bytes
	}
	escaped := make([]byte, 0, len(line)+32)
	for _, r := range string(line) {
		if r >= utf8.RuneSelf && unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			escaped = fmt.Appendf(escaped, `\u%04x`, r)
		} else {
			escaped = utf8.AppendRune(escaped, r)
		}
	}
	_, err := e.out.Write(escaped)
	return len(line), err
}

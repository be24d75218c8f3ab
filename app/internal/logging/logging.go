// Package logging sets up the gateway's log.
package logging

import (
	"os"
	"time"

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
	logger := zerolog.New(out)
	terminal := isatty.IsTerminal(out.Fd()) || isatty.IsCygwinTerminal(out.Fd())
	if settings.Format == "text" || settings.Format == "auto" && terminal {
		logger = zerolog.New(zerolog.ConsoleWriter{
			Out: out, NoColor: !terminal, TimeFormat: time.TimeOnly,
			FieldsOrder: []string{"method", "path", "status", "files", "bytes", "ms", "owner", "client", "code"},
		})
	}
	return logger.Level(level).With().Timestamp().Logger()
}

// Printer takes fasthttp's messages, which are about single connections.
type Printer struct{ Logger zerolog.Logger }

// Printf implements fasthttp.Logger.
func (p Printer) Printf(format string, args ...any) { p.Logger.Debug().Msgf(format, args...) }

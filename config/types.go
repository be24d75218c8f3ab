package config

import (
	"io/fs"
	"time"
)

// Size is a number of bytes, written as 1024, 10MB or 2.5 MiB.
type Size int64

// Duration is a length of time, written as 90s, 1h30m or 7d.
type Duration time.Duration

// Mode is a file's permissions, always read as octal.
type Mode fs.FileMode

// Rate is a number of events in a period, written as 60/min or 5/10s.
type Rate struct {
	Count int
	Per   time.Duration
}

// Secret is text that must not reach a log. Convert it to a string to use it.
type Secret string

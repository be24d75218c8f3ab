package config

import (
	"fmt"
	"io"
)

// Secret is text that must not reach a log. It prints and marshals as
// "[redacted]"; convert it to a string to use it.
type Secret string

// String returns "[redacted]", or "" for the empty Secret.
func (s Secret) String() string {
	if s == "" {
		return ""
	}
	return "[redacted]"
}

// Format writes what String returns, whatever the verb.
func (s Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, s.String()) }

// MarshalText returns what String does, which JSON, YAML and loggers then use.
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

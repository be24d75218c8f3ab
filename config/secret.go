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

// Format prints j with its Secret redacted. Given a verb such as %s, fmt would
// print what is behind a nested pointer without calling its fields' methods.
func (j JWT) Format(f fmt.State, verb rune) {
	type fields JWT
	fmt.Fprintf(f, fmt.FormatString(f, verb), fields(j))
}

// Format prints t with its Secret redacted; see JWT.Format.
func (t Target) Format(f fmt.State, verb rune) {
	type fields Target
	fmt.Fprintf(f, fmt.FormatString(f, verb), fields(t))
}

// Format prints a with its secrets redacted; see JWT.Format.
func (a Auth) Format(f fmt.State, verb rune) {
	type fields Auth
	fmt.Fprintf(f, fmt.FormatString(f, verb), fields(a))
}

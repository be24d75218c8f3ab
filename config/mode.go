package config

import (
	"fmt"
	"io/fs"
	"strconv"
	"strings"
)

// Mode is a file's permissions, always read as octal.
type Mode fs.FileMode

// UnmarshalText reads 644, 0644 and 0o644 alike.
func (m *Mode) UnmarshalText(text []byte) error {
	digits := strings.TrimPrefix(strings.ToLower(strings.TrimSpace(string(text))), "0o")
	n, err := strconv.ParseUint(digits, 8, 32)
	if err != nil || n > uint64(fs.ModePerm) {
		return fmt.Errorf("%q is not a mode; write three octal digits, such as 644", text)
	}
	*m = Mode(n)
	return nil
}

// String writes the mode as 0644.
func (m Mode) String() string { return fmt.Sprintf("%04o", uint32(m)) }

// MarshalText returns the form that String gives.
func (m Mode) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

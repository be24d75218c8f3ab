//go:build !linux

package load

import "syscall"

// Unpaced is a net.Dialer.Control that has nothing to do here.
func Unpaced(_, _ string, _ syscall.RawConn) error { return nil }

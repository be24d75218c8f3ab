//go:build !linux

package load

import "syscall"

func unpaced(_, _ string, _ syscall.RawConn) error { return nil }

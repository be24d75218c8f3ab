//go:build !linux

package front

import "net"

// ReadAhead returns ln: only on Linux are many TLS records read at once.
func ReadAhead(ln net.Listener, _ int) net.Listener { return ln }

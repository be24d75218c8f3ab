//go:build !linux

package download

import "net"

// queued is unknown here, so only finished writes move the deadline.
func queued(net.Conn) int { return 0 }

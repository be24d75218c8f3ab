//go:build !linux

package front

import "net"

// queued is unknown here, so only finished writes move the deadline.
func queued(net.Conn) int { return 0 }

// HasLeft cannot tell here. A client that has left shows as a failed write.
func HasLeft(net.Conn) bool { return false }

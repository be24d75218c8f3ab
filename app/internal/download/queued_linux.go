package download

import (
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// queued returns how many written bytes the peer has not acknowledged, or 0 if unknown.
func queued(conn net.Conn) (n int) {
	switch c := conn.(type) {
	case syscall.Conn:
		if raw, err := c.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { n, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) })
		}
	case interface{ NetConn() net.Conn }:
		return queued(c.NetConn())
	}
	return n
}

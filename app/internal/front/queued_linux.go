package front

import (
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// queued returns how many written bytes the peer has not acknowledged, or 0 if unknown.
func queued(conn net.Conn) (n int) {
	control(conn, func(fd int) { n, _ = unix.IoctlGetInt(fd, unix.SIOCOUTQ) })
	return n
}

// HasLeft reports whether the connection is known to be closed, at either end.
func HasLeft(conn net.Conn) bool {
	events := 0
	open := control(conn, func(fd int) { events, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}, 0) })
	return !open || events > 0
}

// control calls f with the connection's socket, if it has one, and reports
// whether that is still open.
func control(conn net.Conn, f func(fd int)) bool {
	switch c := conn.(type) {
	case syscall.Conn:
		raw, err := c.SyscallConn()
		return err == nil && raw.Control(func(fd uintptr) { f(int(fd)) }) == nil
	case interface{ NetConn() net.Conn }:
		return control(c.NetConn(), f)
	}
	return true
}

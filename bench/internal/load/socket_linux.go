package load

import (
	"cmp"
	"syscall"
)

// Unpaced is a net.Dialer.Control that picks Reno, which every Linux has and allows.
// Where the default is BBR, it paces even loopback with timers, which throttles
// the generator and is charged to whichever process they interrupt.
func Unpaced(_, _ string, socket syscall.RawConn) error {
	var refused error
	err := socket.Control(func(fd uintptr) {
		refused = syscall.SetsockoptString(int(fd), syscall.IPPROTO_TCP, syscall.TCP_CONGESTION, "reno")
	})
	return cmp.Or(err, refused)
}

package load

import (
	"cmp"
	"io"
	"syscall"

	"github.com/sluice-gateway/sluice/bench/internal/payload"
)

// send hands the kernel the pages of the prepared file, and copies nothing.
// The standard library's sendfile would move the offset that connections share.
func (c *conn) send(r *payload.Request) error {
	socket, ok := c.Conn.(syscall.Conn)
	if !ok {
		return c.copy(r)
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	var failed error
	file, rest, span := int(r.File.Fd()), r.Spans, payload.Span{}
	err = raw.Write(func(fd uintptr) (done bool) {
		for span.Length > 0 || len(rest) > 0 {
			if span.Length == 0 {
				span, rest = rest[0], rest[1:]
			}
			n, err := syscall.Sendfile(int(fd), file, &span.Offset, int(span.Length))
			switch errno, _ := err.(syscall.Errno); { //nolint:errorlint // a system call wraps nothing
			case errno == syscall.EAGAIN:
				return false
			case errno == syscall.EINTR:
			case n <= 0:
				failed = cmp.Or(err, io.ErrUnexpectedEOF)
				return true
			default:
				span.Length -= int64(n)
			}
		}
		return true
	})
	return cmp.Or(err, failed)
}

package relay

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
)

// conn is a connection to the application, which may answer a request and close
// without reading its body. net/http would give that answer up for the failed write.
// So such a write counts as done, and the reading side decides the outcome.
type conn struct{ *net.TCPConn }

func dial(ctx context.Context, network, addr string) (net.Conn, error) {
	c, err := Dialer.DialContext(ctx, network, addr)
	if tcp, ok := c.(*net.TCPConn); ok {
		return conn{tcp}, nil
	}
	return c, err
}

func isReset(err error) bool {
	return errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET)
}

func (c conn) Write(p []byte) (int, error) {
	n, err := c.TCPConn.Write(p)
	if isReset(err) {
		return len(p), nil
	}
	return n, err
}

// ReadFrom keeps sendfile for a form.
func (c conn) ReadFrom(r io.Reader) (sent int64, err error) {
	if limited, ok := r.(*io.LimitedReader); ok {
		if _, isFile := limited.R.(*os.File); isFile {
			if sent, err = c.TCPConn.ReadFrom(r); !isReset(err) {
				return sent, err
			}
		}
	}
	rest, err := io.Copy(struct{ io.Writer }{c}, r)
	return sent + rest, err
}

package load

import (
	"context"
	"crypto/tls"
	"net"
)

// Secure makes raw a TLS connection that hands the socket all records of a Write at
// once. With a system call for each record, the sender would be slower than any server.
// It is used by one goroutine at a time.
func Secure(ctx context.Context, raw net.Conn, config *tls.Config) (net.Conn, error) {
	under := &batch{Conn: raw}
	c := secureConn{tls.Client(under, config), under}
	return c, c.HandshakeContext(ctx)
}

type secureConn struct {
	*tls.Conn
	under *batch
}

func (c secureConn) Write(p []byte) (int, error) {
	c.under.open, c.under.records = true, c.under.records[:0]
	n, err := c.Conn.Write(p)
	if c.under.open = false; err == nil {
		_, err = c.under.Write(c.under.records)
	}
	return n, err
}

// batch keeps what is written while it is open.
type batch struct {
	net.Conn
	open    bool
	records []byte
}

func (b *batch) Write(p []byte) (int, error) {
	if !b.open {
		return b.Conn.Write(p)
	}
	b.records = append(b.records, p...)
	return len(p), nil
}

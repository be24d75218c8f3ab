// Package listener keeps a server accepting under overload, and knows its
// connections. It wraps no connection, so sendfile stays available.
package listener

import (
	"errors"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/valyala/fasthttp"
)

// Patient returns a listener that waits out a shortage of descriptors or memory,
// which would otherwise end fasthttp's accept loop for good. report is told of
// the first failure in a row.
func Patient(ln net.Listener, report func(error)) net.Listener { return patient{ln, report} }

type patient struct {
	net.Listener
	report func(error)
}

func (p patient) Accept() (net.Conn, error) {
	for failures := 0; ; failures++ {
		conn, err := p.Listener.Accept()
		errno, ok := errors.AsType[syscall.Errno](err)
		if !ok || !errno.Temporary() && errno != syscall.ENOBUFS && errno != syscall.ENOMEM {
			return conn, err
		}
		if failures == 0 {
			p.report(err)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// Conns is the set of a server's open connections.
type Conns struct {
	open sync.Map
}

// Track is a fasthttp.Server.ConnState.
func (c *Conns) Track(conn net.Conn, state fasthttp.ConnState) {
	switch state {
	case fasthttp.StateNew:
		c.open.Store(conn, nil)
	case fasthttp.StateClosed, fasthttp.StateHijacked:
		c.open.Delete(conn)
	default:
	}
}

// CloseAll closes every connection.
func (c *Conns) CloseAll() {
	for conn := range c.open.Range {
		// Closing a TLS connection writes to it, and can wait for its peer.
		conn := conn.(net.Conn)
		if tls, ok := conn.(interface{ NetConn() net.Conn }); ok {
			conn = tls.NetConn()
		}
		_ = conn.Close()
	}
}

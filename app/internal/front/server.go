package front

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"syscall"
	"time"

	"github.com/sluice-gateway/sluice/upload"
)

// Handler answers a request. If the server could not read it, refusal says why,
// and the Exchange holds whatever was understood.
type Handler func(x Exchange, refusal error)

// ServerConfig is what each front's server is made from.
type ServerConfig struct {
	Handler Handler
	// IdleTimeout bounds the wait for a request's headers. Bodies slide their own.
	IdleTimeout time.Duration
	// ReadPastLimit has headers that are somewhat too large read before they are
	// refused, where that costs each connection memory.
	ReadPastLimit bool
	// Log takes the server's messages about single connections.
	Log func(message string)
}

// Server is the gateway's own HTTP server.
type Server interface {
	// Serve takes requests until ln is closed, with TLS unless secure is nil.
	Serve(ln net.Listener, secure *tls.Config) error
	// Shutdown waits for the running requests, or for the end of ctx.
	Shutdown(ctx context.Context) error
	// Drop closes every connection.
	Drop()
}

// MaxHeaderSize bounds a request's headers, cookies and tokens included.
const MaxHeaderSize = 16 << 10

// CheckHeaderSize refuses headers of more than MaxHeaderSize.
func CheckHeaderSize(size int) error {
	if size > MaxHeaderSize {
		return upload.Errorf(431, "headers_too_large", "the request's headers are larger than the limit of %d bytes", MaxHeaderSize)
	}
	return nil
}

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

package objectstore

import (
	"context"
	"io"
	"net"
	"sync"
)

var sendBuffers = sync.Pool{New: func() any { return new([maxBlock]byte) }}

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// withWideWrites makes connections without TLS send a body a block at a time,
// where net/http would make a system call for each 32 KiB.
func withWideWrites(dial dialFunc) dialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return wideConn{conn}, nil
	}
}

type wideConn struct{ net.Conn }

func (c wideConn) ReadFrom(r io.Reader) (int64, error) {
	buffer := sendBuffers.Get().(*[maxBlock]byte)
	defer sendBuffers.Put(buffer)
	return io.CopyBuffer(struct{ io.Writer }{c.Conn}, r, buffer[:])
}

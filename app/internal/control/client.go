package control

import (
	"context"
	"encoding/gob"
	"errors"
	"io"
	"iter"
	"net"
)

// client makes calls, each on a connection that no other is using.
type client struct {
	path, place string
	idle        chan *connection
}

type connection struct {
	net.Conn
	in  *gob.Decoder
	out *gob.Encoder
}

func connect(ctx context.Context, path, place string) (*client, error) {
	c := &client{path: path, place: place, idle: make(chan *connection, 64)}
	if err := c.greet(ctx); errors.Is(err, ErrGone) {
		return nil, ErrNoGateway
	} else if err != nil {
		return nil, err
	}
	return c, nil
}

// greet adds an idle connection.
func (c *client) greet(ctx context.Context) error {
	raw, err := dial(c.path)
	if err != nil {
		return err
	}
	conn := &connection{raw, gob.NewDecoder(raw), gob.NewEncoder(raw)}
	hello := c.send(ctx, conn, request{Version: version, Place: c.place})
	defer hello.Close()
	if _, err := hello.next(); !errors.Is(err, io.EOF) {
		hello.ended = false // the connection is of no use
		return err
	}
	return nil
}

func (c *client) Close() error {
	for {
		select {
		case conn := <-c.idle:
			_ = conn.Close()
		default:
			return nil
		}
	}
}

// call is a request whose replies are being read. It must be closed.
type call struct {
	ctx     context.Context
	client  *client
	conn    *connection
	unwatch func() bool
	ended   bool
	err     error // what next returns from now on
	unread  []byte
}

func (c *client) begin(ctx context.Context, req request) *call {
	for {
		select {
		case conn := <-c.idle:
			return c.send(ctx, conn, req)
		default:
		}
		if err := c.greet(ctx); errors.Is(err, ErrNoGateway) {
			return &call{err: ErrGone}
		} else if err != nil {
			return &call{err: err}
		}
	}
}

func (c *client) send(ctx context.Context, conn *connection, req request) *call {
	_ = conn.out.Encode(req) // after a failure, reading fails too
	return &call{ctx: ctx, client: c, conn: conn, unwatch: context.AfterFunc(ctx, func() { _ = conn.Close() })}
}

// next returns a reply or, after the last, the call's error or io.EOF.
func (c *call) next() (r reply, _ error) {
	if c.err != nil {
		return r, c.err
	}
	if c.conn.in.Decode(&r) != nil {
		if c.err = c.ctx.Err(); c.err == nil {
			c.err = ErrGone
		}
	} else if c.ended = r.End; c.ended {
		if c.err = r.err(); c.err == nil {
			c.err = io.EOF
		}
	}
	return r, c.err
}

// Read gives the replies' Data.
func (c *call) Read(p []byte) (int, error) {
	for len(c.unread) == 0 {
		r, err := c.next()
		if err != nil {
			return 0, err
		}
		c.unread = r.Data
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func (c *call) Close() error {
	conn := c.conn
	if conn == nil {
		return nil
	}
	if c.conn, c.err = nil, net.ErrClosed; c.unwatch() && c.ended {
		select {
		case c.client.idle <- conn:
			return nil
		default:
		}
	}
	_ = conn.Close()
	return nil
}

// each yields a part of each reply to a request.
func each[T any](ctx context.Context, c *client, req request, part func(reply) T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		call := c.begin(ctx, req)
		defer call.Close()
		for {
			r, err := call.next()
			if err != nil {
				if !errors.Is(err, io.EOF) {
					yield(part(reply{}), err)
				}
				return
			}
			if !yield(part(r), r.err()) {
				return
			}
		}
	}
}

// ask makes a call that has at most one reply.
func (c *client) ask(ctx context.Context, req request) (only reply, _ error) {
	for r, err := range each(ctx, c, req, func(r reply) reply { return r }) {
		if only = r; err != nil {
			return reply{}, err
		}
	}
	return only, nil
}

package control

import (
	"context"
	"encoding/gob"
	"errors"
	"net"
	"os"
	"sync"
	"time"
)

// handler answers one request. send reports whether the caller still listens.
type handler func(ctx context.Context, req request, send func(reply) bool) error

// serve answers at path until stop is called, which ends the running calls and
// waits for them.
func serve(path, place string, handle handler) (stop func(), err error) {
	ln, err := listen(path)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := ln.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil { // out of descriptors, for now
				time.Sleep(100 * time.Millisecond)
				continue
			}
			running.Go(func() { converse(ctx, conn, place, handle) })
		}
	})
	return func() {
		_ = os.Remove(path) // or the next start replaces it
		_ = ln.Close()
		cancel()
		running.Wait()
	}, nil
}

func converse(ctx context.Context, conn net.Conn, place string, handle handler) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = conn.Close() })

	// Reading goes on during a call, so that the call ends when its caller does.
	requests := make(chan request)
	go func() {
		defer close(requests)
		defer cancel()
		for in := gob.NewDecoder(conn); ; {
			var req request
			if in.Decode(&req) != nil {
				return
			}
			requests <- req
		}
	}()
	out := gob.NewEncoder(conn)
	send := func(r reply) bool { return ctx.Err() == nil && out.Encode(r) == nil }
	greeted := false
	for req := range requests {
		var err error
		switch {
		case greeted:
			err = handle(ctx, req, send)
		case req.Place != place: // a snapshot's hard link leads to the socket of its original
			err = ErrNoGateway
		case req.Version != version:
			err = errors.New("the running gateway is another version of Sluice; use the command of that version")
		default:
			greeted = true
		}
		send(reply{End: true, Err: failureOf(err)})
	}
}

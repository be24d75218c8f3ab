package front

import (
	"io"
	"time"
)

// A lingering close lasts until the client closes, is silent for lingerSilence,
// or has had lingerTime. A client that was too slow, and any client during a
// shutdown, gets only lingerBriefly.
const (
	lingerTime    = 30 * time.Second
	lingerSilence = 2 * time.Second
	lingerBriefly = 500 * time.Millisecond
)

// Rest is what a client may still send of a body that the server is done with.
type Rest struct {
	// Size is 0 if the body has ended, and -1 if its end cannot be found.
	Size int64
	// Linger is how long the rest is worth waiting for.
	Linger time.Duration
}

// Discard reads the rest from r, after the answer has been sent. Closing a socket
// with unread bytes resets the connection, and the client may then lose the answer.
func (rest Rest) Discard(r io.Reader, conn ReadDeadliner, shutdown <-chan struct{}) {
	end := time.Now().Add(rest.Linger)
	buf := make([]byte, 32<<10)
	for {
		select {
		case <-shutdown:
			end, shutdown = time.Now().Add(min(time.Until(end), lingerBriefly)), nil
		default:
		}
		left := time.Until(end)
		if left <= 0 || conn.SetReadDeadline(time.Now().Add(min(left, lingerSilence))) != nil {
			return
		}
		if _, err := r.Read(buf); err != nil {
			return
		}
	}
}

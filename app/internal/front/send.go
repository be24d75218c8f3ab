package front

import (
	"io"
	"net"
	"os"
	"sync"
	"time"
)

// The write deadline moves after each step: of a sendfile, or of a copy.
const (
	sendfileStep = 512 << 10
	copyStep     = 64 << 10
)

// Sink is where a server has the body of an answer written.
type Sink struct {
	io.Writer
	// Deadline belongs to the connection, or to the stream of one.
	Deadline interface{ SetWriteDeadline(time.Time) error }
	// Conn is nil unless it is known, and carries this answer alone.
	Conn net.Conn
	// Sendfile says that the Writer's ReadFrom hands a file to the kernel.
	Sendfile bool
}

// SendTo writes the content under a deadline that slides while the client reads.
func (c Content) SendTo(sink Sink) (written int64, err error) {
	w := slidingWriter{sink, c.IdleTimeout}
	w.extend() // also for the headers of an empty file
	if c.Length < 0 {
		return io.Copy(w, c.Reader)
	}
	if c.Length > copyStep && sink.Conn != nil {
		defer watch(sink.Conn, c.IdleTimeout)()
	}
	_, isFile := c.Reader.(*os.File)
	if sender, ok := sink.Writer.(io.ReaderFrom); ok && isFile && sink.Sendfile {
		for n := int64(1); n > 0 && written < c.Length && err == nil; written += n {
			// Only a LimitedReader right around the file becomes sendfile.
			n, err = sender.ReadFrom(&io.LimitedReader{R: c.Reader, N: min(c.Length-written, sendfileStep)})
			w.extend()
		}
	} else {
		written, err = io.CopyBuffer(w, io.LimitReader(c.Reader, c.Length), make([]byte, min(c.Length+1, copyStep)))
	}
	if err == nil && written < c.Length {
		err = io.ErrUnexpectedEOF
	}
	return written, err
}

type slidingWriter struct {
	sink    Sink
	timeout time.Duration
}

func (w slidingWriter) extend() { _ = w.sink.Deadline.SetWriteDeadline(time.Now().Add(w.timeout)) }

func (w slidingWriter) Write(p []byte) (int, error) {
	w.extend() // the time that the store took is not the client's
	defer w.extend()
	return w.sink.Write(p)
}

// watch moves the write deadline while the client takes bytes off the socket's queue.
// The kernel wakes a writer only when much of that queue, which can be megabytes, is
// free, so a slow client would otherwise look like a stalled one.
func watch(conn net.Conn, timeout time.Duration) (stop func()) {
	var (
		mu    sync.Mutex
		timer *time.Timer // nil once stopped
		last  int
	)
	every := timeout/4 + 1
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(every, func() {
		mu.Lock()
		defer mu.Unlock()
		if timer == nil {
			return
		}
		if n := queued(conn); n != last {
			last = n
			_ = conn.SetWriteDeadline(time.Now().Add(timeout))
		}
		timer.Reset(every)
	})
	return func() {
		mu.Lock()
		defer mu.Unlock()
		timer.Stop()
		timer = nil
	}
}

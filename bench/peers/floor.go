package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
)

// serveFloor parses nothing. It is told how long a request is, reads that many
// bytes into one buffer, writes them to a file if it has a directory, and sends
// a fixed answer.
func serveFloor(l net.Listener, o options) error {
	if o.requestSize <= 0 || o.buffer <= 0 {
		return errors.New("the floor needs a -request-size and a -buffer above zero")
	}
	body := fmt.Sprintf(`{"files":[{"size":%d}]}`, o.requestSize)
	created := fmt.Appendf(nil, "HTTP/1.1 201 Created\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
	for {
		conn, err := l.Accept()
		if err != nil {
			return err
		}
		go func() {
			defer conn.Close()
			buf := make([]byte, min(int64(o.buffer), o.requestSize))
			var err error
			for err == nil {
				if err = swallow(conn, buf, o); err == nil {
					_, err = conn.Write(created)
				}
			}
			if pathErr := new(os.PathError); errors.As(err, &pathErr) {
				log.Print(err)
			}
		}()
	}
}

// swallow takes one request.
func swallow(conn io.Reader, buf []byte, o options) (err error) {
	var f *os.File
	for left := o.requestSize; left > 0; {
		n, err := conn.Read(buf[:min(int64(len(buf)), left)])
		if err != nil {
			return err
		}
		left -= int64(n)
		if o.sink.dir == "" {
			continue
		}
		if f == nil {
			if f, err = os.Create(o.sink.newPath()); err != nil {
				return err
			}
			defer f.Close()
		}
		if _, err := f.Write(buf[:n]); err != nil {
			return err
		}
	}
	if o.sink.sync {
		err = errors.Join(f.Sync(), o.sink.finish())
	}
	return err
}

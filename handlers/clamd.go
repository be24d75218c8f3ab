package handlers

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"strings"
	"time"
)

// clamdStream is one INSTREAM command, as clamd(8) describes it: chunks, each
// after its length, then a length of zero, then a reply that ends in a NUL.
type clamdStream struct {
	conn      net.Conn
	timeout   time.Duration
	lastWrite time.Time
	unwatch   func() bool
}

func dialClamd(ctx context.Context, address string, timeout time.Duration) (*clamdStream, error) {
	network := "tcp"
	if strings.ContainsAny(address, `/\`) || !strings.Contains(address, ":") {
		network = "unix"
	}
	conn, err := (&net.Dialer{Timeout: timeout}).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	s := &clamdStream{conn: conn, timeout: timeout}
	s.unwatch = context.AfterFunc(ctx, func() { _ = conn.Close() })
	if err := s.send([]byte("zINSTREAM\x00")); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// Write sends p as one chunk. An empty one ends the stream.
func (s *clamdStream) Write(p []byte) (int, error) {
	if err := s.send(binary.BigEndian.AppendUint32(nil, uint32(len(p))), p); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (s *clamdStream) send(parts ...[]byte) error {
	s.lastWrite = time.Now()
	if err := s.conn.SetWriteDeadline(s.lastWrite.Add(s.timeout)); err != nil {
		return err
	}
	_, err := (*net.Buffers)(&parts).WriteTo(s.conn)
	return err
}

func (s *clamdStream) reply(timeout time.Duration) (string, error) {
	const maxReply = 1024
	if err := s.conn.SetReadDeadline(time.Now().Add(timeout)); err != nil {
		return "", err
	}
	line, err := bufio.NewReaderSize(io.LimitReader(s.conn, maxReply), maxReply).ReadString(0)
	if err != nil {
		return "", fmt.Errorf("reading clamd's reply: %w", err)
	}
	return strings.TrimSuffix(line, "\x00"), nil
}

// lastWords returns the reason that clamd gave before it hung up, if any.
func (s *clamdStream) lastWords() string {
	reply, _ := s.reply(min(s.timeout, time.Second))
	return reply
}

func (s *clamdStream) close() {
	s.unwatch()
	_ = s.conn.Close()
}

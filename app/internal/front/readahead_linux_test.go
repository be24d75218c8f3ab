package front

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/bufpool"
)

func readingAhead(t *testing.T) (server net.Conn, client *net.TCPConn) {
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer ln.Close()
	if client, err = net.DialTCP("tcp", nil, ln.Addr().(*net.TCPAddr)); err != nil {
		t.Fatal(err)
	}
	if server, err = ReadAhead(ln, 256<<10).Accept(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { client.Close(); server.Close() })
	return server, client
}

func TestReadingAheadChangesNoByte(t *testing.T) {
	server, client := readingAhead(t)
	content := make([]byte, 8<<20)
	source := rand.NewChaCha8([32]byte{})
	source.Read(content)
	go func() { client.Write(content); client.Close() }()
	var got []byte
	var err error
	for random, p := rand.New(source), make([]byte, 32<<10); err == nil; {
		var n int
		n, err = server.Read(p[:random.IntN(1<<random.IntN(16))])
		got = append(got, p[:n]...)
	}
	if !errors.Is(err, io.EOF) || !bytes.Equal(got, content) || bufpool.InUse() != 0 {
		t.Errorf("%d bytes, %d buffers out, %v", len(got), bufpool.InUse(), err)
	}
}

func TestAConnectionHasABufferOnlyForBytes(t *testing.T) {
	server, client := readingAhead(t)
	wantBuffers := func(when string, want int64) {
		t.Helper()
		if got := bufpool.InUse(); got != want {
			t.Errorf("%s: %d buffers, want %d", when, got, want)
		}
	}
	one := make([]byte, 1)
	client.Write([]byte("ab"))
	server.Read(one)
	wantBuffers("with a byte ahead", 1)
	server.Read(one)
	wantBuffers("with all read", 0)

	server.SetReadDeadline(time.Now().Add(10 * time.Millisecond))
	_, err := server.Read(one)
	if slow, ok := err.(net.Error); !ok || !slow.Timeout() || !errors.Is(err, os.ErrDeadlineExceeded) { //nolint:errorlint // as TLS asks
		t.Errorf("silence gives %v", err)
	}
	wantBuffers("after waiting", 0)

	server.SetReadDeadline(time.Time{})
	client.Write([]byte("cd"))
	server.Read(one)
	server.Close()
	wantBuffers("closed", 0)
	if _, err := server.Read(one); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a closed connection gives %v", err)
	}
}

func TestAResetIsNoEnd(t *testing.T) {
	server, client := readingAhead(t)
	client.SetLinger(0)
	client.Close()
	if _, err := server.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNRESET) || !HasLeft(server) {
		t.Errorf("got %v", err)
	}
}

package handlers_test

import (
	"bytes"
	"io"
	"net"
	"path/filepath"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/handlers"
	ct "github.com/sluice-gateway/sluice/handlers/internal/chaintest"
	"github.com/sluice-gateway/sluice/upload"
)

// fakeClamd answers one stream of text with reply, which no real clamd could be
// made to give, and then waits for the client to hang up.
func fakeClamd(t *testing.T, reply string) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	ct.Must(t, err)
	t.Cleanup(func() { l.Close() })
	go func() {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		for got, b := []byte{}, make([]byte, 1); !bytes.HasSuffix(got, []byte("text\x00\x00\x00\x00")); got = append(got, b...) {
			if _, err := conn.Read(b); err != nil {
				return
			}
		}
		io.WriteString(conn, reply)
		io.Copy(io.Discard, conn)
	}()
	return l.Addr().String()
}

func TestClamAVFailsClosed(t *testing.T) {
	scan := func(address string, timeout time.Duration) (*upload.Form, error) {
		return ct.Parse(t, chain{&handlers.ClamAV{Address: address, Timeout: timeout}, handlers.Discard{}}, ct.File("a", []byte("text")))
	}
	_, err := scan(fakeClamd(t, "stream: OK\x00"), time.Minute)
	ct.Must(t, err)
	for _, address := range []string{
		filepath.Join(t.TempDir(), "none"),
		fakeClamd(t, ""), fakeClamd(t, "stream: OK"), fakeClamd(t, "\x00"), fakeClamd(t, "stream: NOT OK\x00"),
		fakeClamd(t, "stream: Can't allocate memory ERROR\x00"), fakeClamd(t, string(bytes.Repeat([]byte("x"), 5000))),
	} {
		_, err := scan(address, 100*time.Millisecond)
		ct.WantError(t, err, 503, "scanner_unavailable")
	}
}

func TestClamAVAfterTheKeeperIsAnError(t *testing.T) {
	_, err := ct.Parse(t, append(handlers.Default(), &handlers.ClamAV{Address: fakeClamd(t, "")}), ct.File("a", []byte("text")))
	ct.WantError(t, err, 500, "internal_error")
}

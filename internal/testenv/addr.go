package testenv

import (
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
	"time"
)

const listenTimeout = time.Minute

var handedOut sync.Map

// FreeAddr returns a loopback HOST:PORT on which nothing listens. It never
// returns the same one twice in a process. The port lies below the ephemeral
// range, so that the kernel gives it to no other test before its server is up.
func FreeAddr(t testing.TB) string {
	t.Helper()
	const first, count, tries = 20_000, 12_000, 100
	for range tries {
		addr := fmt.Sprintf("127.0.0.1:%d", first+rand.N(count))
		if _, used := handedOut.LoadOrStore(addr, true); used {
			continue
		}
		if l, err := net.Listen("tcp", addr); err == nil {
			_ = l.Close()
			return addr
		}
	}
	t.Fatal("found no free port")
	return ""
}

// WaitListening returns once the TCP address accepts a connection, and fails
// the test if that takes more than a minute.
func WaitListening(t testing.TB, addr string) {
	t.Helper()
	waitListening(t, addr, nil)
}

func waitListening(t testing.TB, addr string, exited <-chan struct{}) {
	t.Helper()
	for deadline := time.Now().Add(listenTimeout); ; {
		conn, err := net.DialTimeout("tcp", addr, time.Second)
		if err == nil {
			// A socket can connect to itself on a free port of the ephemeral range.
			self := conn.LocalAddr().String() == conn.RemoteAddr().String()
			if self {
				_ = conn.(*net.TCPConn).SetLinger(0)
			}
			_ = conn.Close()
			if !self {
				return
			}
		}
		if time.Now().After(deadline) {
			t.Fatalf("nothing listens on %s after %v: %v", addr, listenTimeout, err)
		}
		select {
		case <-exited:
			t.Fatalf("the process ended before it listened on %s", addr)
		case <-time.After(5 * time.Millisecond):
		}
	}
}

package faults

import (
	"net"
	"testing"
)

func TestAReaderVanishesOrStalls(t *testing.T) {
	n := startNode(t, owners+"fsync: false\n")
	url := n.do("PUT", "/upload/a", noise("content", 24<<20), as("ann")).files()[0].URL
	noLeak := n.leakCheck(0)
	begin := func(headers ...string) *wire {
		w := n.dial()
		_ = w.Conn.(*net.TCPConn).SetReadBuffer(16 << 10)
		if _, err := w.send(whole("GET "+url, "", append(headers, as("ann"))...)).r.Peek(1); err != nil {
			t.Fatal(err)
		}
		return w
	}
	for _, w := range []*wire{begin(), begin("Range: bytes=1-")} {
		_ = w.Close()
	}
	noLeak()

	n.Stop()
	n.env = append(n.env, "SLUICE_IDLE_TIMEOUT=2s")
	noLeak = n.start().leakCheck(0)
	begin()
	begin("Range: bytes=1-")
	noLeak()
}

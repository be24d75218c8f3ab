package front

import (
	"net"
	"testing"
	"testing/synctest"
	"time"
)

func TestLingerIsBounded(t *testing.T) {
	for pause, want := range map[time.Duration]time.Duration{lingerSilence / 3: lingerTime, time.Hour: lingerSilence} {
		synctest.Test(t, func(t *testing.T) {
			server, client := net.Pipe()
			done := make(chan struct{})
			defer close(done)
			defer server.Close()
			go func() {
				for {
					client.Write([]byte("x"))
					select {
					case <-done:
						return
					case <-time.After(pause):
					}
				}
			}()
			start := time.Now()
			if (Rest{Linger: lingerTime}).Discard(server, server, nil); time.Since(start) != want {
				t.Errorf("with a byte every %s, lingered for %s, want %s", pause, time.Since(start), want)
			}
		})
	}
}

package download

import (
	"io"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// The client takes less in each timeout than would wake the blocked writer.
func TestSlowClientIsKept(t *testing.T) {
	t.Parallel()
	const size, timeout = 16 << 20, time.Second
	for _, path := range []string{"/", "/wrapped"} {
		t.Run(path[1:], func(t *testing.T) {
			t.Parallel()
			conn := serve(t, Options{IdleTimeout: timeout}, make([]byte, size), storage.Info{}).request(path)
			var total int64
			for start := time.Now(); time.Since(start) < 2*timeout; time.Sleep(timeout / 16) {
				n, _ := io.CopyN(io.Discard, conn, 32<<10)
				total += n
			}
			if n, err := io.Copy(io.Discard, conn); total+n < size {
				t.Errorf("cut off after %d bytes: %v", total+n, err)
			}
		})
	}
}

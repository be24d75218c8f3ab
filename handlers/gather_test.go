package handlers

import (
	"bytes"
	"slices"
	"testing"

	"github.com/sluice-gateway/sluice/handlers/internal/chaintest"
)

type countingWriter struct {
	bytes.Buffer
	writes int
}

func (w *countingWriter) Write(p []byte) (int, error) {
	w.writes++
	return w.Buffer.Write(p)
}

func TestSmallChunksDoNotBecomeSmallWrites(t *testing.T) {
	data := chaintest.Random(1<<20 + 7)
	for _, size := range []int{4, 1000, 4096, gatherSize/2 - 1, gatherSize / 2, 300_000} {
		var g gatherer
		var w countingWriter
		for chunk := range slices.Chunk(data, size) {
			chaintest.Must(t, g.write(&w, chunk))
		}
		chaintest.Must(t, g.flush(&w))
		if !bytes.Equal(w.Bytes(), data) || w.writes > 33 || g.buf != nil {
			t.Errorf("chunks of %d: %d bytes in %d writes, buffer held: %v", size, w.Len(), w.writes, g.buf != nil)
		}
	}
}

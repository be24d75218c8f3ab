package handlers

import (
	"io"
	"sync"
)

const gatherSize = 64 << 10

var gatherBuffers = sync.Pool{New: func() any { return new([gatherSize]byte) }}

// gatherer keeps small chunks from becoming small writes. Unlike a bufio.Writer
// it holds a buffer only while bytes wait, and copies no large chunk.
type gatherer struct {
	buf *[gatherSize]byte
	n   int
}

func (g *gatherer) write(w io.Writer, p []byte) error {
	if len(p) >= gatherSize/2 {
		if err := g.flush(w); err != nil {
			return err
		}
		_, err := w.Write(p)
		return err
	}
	if len(p) > gatherSize-g.n {
		if err := g.flush(w); err != nil {
			return err
		}
	}
	if g.buf == nil {
		g.buf = gatherBuffers.Get().(*[gatherSize]byte)
	}
	g.n += copy(g.buf[g.n:], p)
	return nil
}

func (g *gatherer) flush(w io.Writer) (err error) {
	if g.n > 0 {
		_, err = w.Write(g.buf[:g.n])
	}
	g.drop()
	return err
}

func (g *gatherer) drop() {
	if g.buf != nil {
		gatherBuffers.Put(g.buf)
	}
	*g = gatherer{}
}

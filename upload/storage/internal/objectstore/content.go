package objectstore

import (
	"context"
	"io"
	"io/fs"
	"sync"

	"github.com/sluice-gateway/sluice/internal/bufpool"
	"github.com/sluice-gateway/sluice/internal/crc32c"
)

// content is the bytes of one request: pieces that are in the bucket already,
// followed by blocks in memory.
type content struct {
	bucket *client
	dir    string // of the pieces
	pieces []piece
	blocks []*bufpool.Buffer
	size   int64  // of all
	crc    uint32 // of the blocks, taken while their bytes are in the cache
	memory int64  // the capacity of the blocks
}

// stored returns content that is all in the bucket.
func (b *client) stored(dir string, pieces []piece) *content {
	return &content{bucket: b, dir: dir, pieces: pieces, size: sizeOf(pieces)}
}

func (c *content) checksum() (crc uint32) {
	for _, p := range c.pieces {
		crc = crc32c.Combine(crc, p.CRC, p.Size)
	}
	if len(c.pieces) == 0 {
		return c.crc
	}
	return crc32c.Combine(crc, c.crc, c.size-sizeOf(c.pieces))
}

// free gives back the memory of content that was detached from its claim.
func (c *content) free(budget *Budget) {
	for _, block := range c.blocks {
		bufpool.Put(block)
	}
	budget.release(c.memory)
	c.blocks, c.memory = nil, 0
}

func (c *content) open(ctx context.Context) *body { return &body{content: c, ctx: ctx} }

// body reads content. It can seek, which the vendors' libraries ask for.
type body struct {
	*content
	ctx context.Context
	// mu keeps out a transport that still reads after its request has failed.
	mu  sync.Mutex
	pos int64
	// The piece or block with that index, counting pieces first, begins at start.
	index  int
	start  int64
	stream *stream
	err    error
}

func (b *body) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err != nil {
		return 0, b.err
	}
	if b.pos >= b.size {
		return 0, io.EOF
	}
	for b.pos >= b.start+b.length() {
		b.start += b.length()
		b.index++
		b.closeStream()
	}
	var n int
	if b.index >= len(b.pieces) {
		n = copy(p, b.blocks[b.index-len(b.pieces)].B[b.pos-b.start:])
	} else {
		from := b.pieces[b.index]
		if b.stream == nil {
			b.stream = &stream{ctx: b.ctx, bucket: b.bucket, name: b.dir + from.Name, end: from.offset + from.Size}
		}
		n, b.err = b.stream.readAt(p, from.offset+b.pos-b.start)
	}
	b.pos += int64(n)
	return n, b.err
}

func (b *body) length() int64 {
	if b.index < len(b.pieces) {
		return b.pieces[b.index].Size
	}
	return int64(len(b.blocks[b.index-len(b.pieces)].B))
}

func (b *body) Seek(offset int64, whence int) (int64, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	pos, err := seek(b.pos, b.size, offset, whence)
	if err == nil {
		b.closeStream()
		b.pos, b.index, b.start = pos, 0, 0
	}
	return pos, err
}

func (b *body) closeStream() {
	if b.stream != nil {
		b.stream.close()
		b.stream = nil
	}
}

// finish ends the request that sent b, and returns the root cause of its err.
func (b *body) finish(err error) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closeStream()
	if err != nil && b.err != nil {
		err = b.err
	}
	b.err = fs.ErrClosed
	return err
}

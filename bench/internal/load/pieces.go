package load

import (
	"fmt"
	"io"
	"math/rand/v2"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/bench/internal/payload"
)

// uploadInPieces returns the answer to the last piece.
func (c *conn) uploadInPieces(r *payload.Request) (answer []byte, err error) {
	id := fmt.Sprintf("%08x-0000-4000-8000-%012x", rand.Uint32(), rand.Uint64()>>16)
	for offset := int64(0); offset < r.Size; offset += payload.PieceSize {
		size, status := min(payload.PieceSize, r.Size-offset), fasthttp.StatusOK
		if offset+size == r.Size {
			status = fasthttp.StatusCreated
		}
		if _, err = c.Write(payload.PieceHead(id, offset/payload.PieceSize, size, r.Size)); err == nil {
			err = c.send(r.Cut(offset, size))
		}
		if err == nil {
			_, err = io.WriteString(c, payload.PieceTail)
		}
		if err == nil {
			answer, err = c.receive(status)
		}
		if err != nil {
			return nil, err
		}
	}
	return answer, nil
}

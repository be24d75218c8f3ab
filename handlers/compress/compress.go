// Package compress is an upload handler that compresses files as they pass.
package compress

import (
	"cmp"
	"fmt"

	"github.com/sluice-gateway/sluice/upload"
)

// Format is a content coding.
type Format string

// The formats, by their names in Content-Encoding.
const (
	Gzip Format = "gzip"
	Zstd Format = "zstd"
)

// Handler is a filter: later handlers receive the compressed bytes. It sets
// Attributes.Encoding and DecodedSize. Checks go ahead of it. Its memory does
// not grow with the file. A Handler serves one request.
type Handler struct {
	// Format is the coding. Default: Gzip.
	Format Format
	// Level is 1 to 9 for Gzip, and 1 to 22 for Zstd, where it picks the nearest
	// of four speeds. Default: 1, the fastest.
	Level int

	attributes *upload.Attributes
	encoder    *encoder
}

// Check returns an error for an unknown Format or Level, so that a server can
// refuse to start with it.
func (h *Handler) Check() error {
	_, err := h.pool()
	return err
}

func (h *Handler) pool() (*pool, error) { return poolFor(cmp.Or(h.Format, Gzip), cmp.Or(h.Level, 1)) }

// NewFile implements upload.FileStarter.
func (h *Handler) NewFile(info upload.FileInfo) error {
	p, err := h.pool()
	if err == nil {
		h.attributes = info.Attributes
		h.encoder, err = p.get()
	}
	return err
}

// ReceiveChunk implements upload.Handler.
func (h *Handler) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	_, err := h.encoder.in.Write(chunk)
	return h.encoder.out.take(), err
}

// Flush implements upload.Flusher.
func (h *Handler) Flush() ([]byte, error) {
	err := h.encoder.in.Wait()
	if err == nil {
		err = h.encoder.stream.Close()
	}
	return h.encoder.out.take(), err
}

// FileComplete implements upload.Handler.
func (h *Handler) FileComplete(size int64) (*upload.File, error) {
	h.AbortFile(nil)
	if h.attributes.Encoding != "" {
		return nil, fmt.Errorf("compress: an earlier handler has already encoded the file as %s", h.attributes.Encoding)
	}
	h.attributes.Encoding, h.attributes.DecodedSize = string(cmp.Or(h.Format, Gzip)), size
	return nil, nil
}

// AbortFile implements upload.FileAborter.
func (h *Handler) AbortFile(error) {
	if h.encoder != nil {
		h.encoder.release()
		h.encoder = nil
	}
}

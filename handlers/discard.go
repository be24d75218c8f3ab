package handlers

import "github.com/sluice-gateway/sluice/upload"

// Discard keeps nothing. Its files have a size and no content; it is for benchmarks.
type Discard struct{}

// Passive implements upload.Passive.
func (Discard) Passive() bool { return true }

// ReceiveChunk implements upload.Handler.
func (Discard) ReceiveChunk([]byte, int64) ([]byte, error) { return nil, nil }

// FileComplete implements upload.Handler.
func (Discard) FileComplete(size int64) (*upload.File, error) { return &upload.File{Size: size}, nil }

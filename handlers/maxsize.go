package handlers

import "github.com/sluice-gateway/sluice/upload"

// MaxSize refuses a file as soon as it grows past this many bytes.
type MaxSize int64

// Passive implements upload.Passive.
func (MaxSize) Passive() bool { return true }

// ReceiveChunk implements upload.Handler.
func (m MaxSize) ReceiveChunk(chunk []byte, start int64) ([]byte, error) {
	if start+int64(len(chunk)) > int64(m) {
		return nil, upload.TooLarge("file", int64(m))
	}
	return chunk, nil
}

// FileComplete implements upload.Handler.
func (MaxSize) FileComplete(int64) (*upload.File, error) { return nil, nil }

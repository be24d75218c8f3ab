package storage

import (
	"context"
	"io"
)

// Placer is a Partial whose bytes can be written at their offsets, in any order
// and several ranges at once, so that joining them copies nothing. A Partial is
// either appended to or placed in, never both.
type Placer interface {
	// Place starts to write length bytes at offset. The range must hold no bytes
	// that were kept. An earlier Placement that overlaps it is revoked, and none of
	// its writes lands afterwards. Place is fenced like Checkpoint, and fences out
	// the other holders as a Checkpoint does.
	Place(ctx context.Context, offset, length int64) (Placement, error)

	// Keep is a Checkpoint that also keeps a Placement which has been synced. It
	// may be that of an earlier holder. One that was revoked is ErrConflict. Size
	// stays 0.
	Keep(ctx context.Context, placed Placement, state []byte) error

	// Extent is the end of the last range that was kept.
	Extent() int64

	// OpenRange reads bytes that were kept. It returns ErrNotFound if the range
	// ends past the last of them, or they were released.
	OpenRange(ctx context.Context, offset, length int64) (io.ReadCloser, error)

	// Seal is a Checkpoint that sets Size to the end of the last range, once the
	// kept ranges leave no gap. crc32c is the checksum of them all.
	Seal(ctx context.Context, crc32c uint32, state []byte) error
}

// Placement is one range on its way into a Placer, used by one goroutine at a
// time. It outlives the holder that started it.
type Placement interface {
	// Write returns ErrConflict once the range has been revoked.
	io.Writer
	// Sync follows the range's last byte, and makes the range durable.
	Sync() error
	// Close ends the Placement, whether or not it was kept.
	io.Closer
}

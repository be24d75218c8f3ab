package storage

import (
	"context"
	"io"
	"iter"
)

// Resumer is a Storage that keeps unfinished files across requests and restarts.
// Ids come from NewID; any other string is ErrNotFound.
type Resumer interface {
	Storage
	// CreatePartial durably starts an empty Partial with the caller's state.
	CreatePartial(ctx context.Context, id string, state []byte) (Partial, error)
	// OpenPartial returns a Partial as of its last Checkpoint. Opening changes
	// nothing, so it is safe while another holder writes.
	OpenPartial(ctx context.Context, id string) (Partial, error)
	// DeletePartial removes a Partial with its bytes.
	DeletePartial(ctx context.Context, id string) error
	// ListPartials yields the id of every Partial.
	ListPartials(ctx context.Context) iter.Seq2[string, error]
}

// Partial is an unfinished file, used by one goroutine at a time. Callers lock
// an id before they write to it. Should the lock fail, the first Checkpoint
// wins, and no other holder can alter the bytes that it covered.
type Partial interface {
	// Size and State are those of the last Checkpoint.
	Size() int64
	State() []byte

	// Write appends p, tentatively, and does not keep it.
	io.Writer

	// Checkpoint makes the appended bytes and the state durable, both or
	// neither. It returns ErrConflict if the Partial was checkpointed or deleted
	// by another holder since this one last saw it.
	Checkpoint(ctx context.Context, state []byte) error

	// Open reads the checkpointed bytes.
	Open(ctx context.Context) (io.ReadCloser, error)

	// Stage returns a closed Writer that holds the checkpointed bytes, ready for
	// Commit, copying as little as the store allows. The Partial stays, and
	// must not be appended to afterwards.
	Stage(ctx context.Context, hint Hint) (Writer, error)

	// Release durably replaces the state and frees the bytes, for an upload that
	// has ended but must still answer. Size stays. It is fenced like Checkpoint.
	Release(ctx context.Context, state []byte) error

	// Close drops what was appended since the last Checkpoint.
	io.Closer
}

package storage

import "context"

// RangeOpener is a Storage that saves work if it knows, when it opens a file,
// which of its bytes are wanted.
type RangeOpener interface {
	// OpenRange is Open for a caller that expects to read length bytes from
	// offset. A negative offset counts from the file's end, and a length of 0
	// reaches to the end. The range is only a hint, and may lie outside the file:
	// the Reader is that of the whole file, and starts at its first byte.
	OpenRange(ctx context.Context, key string, offset, length int64) (Reader, Info, error)
}

// Continuer is a Resumer that saves work if it knows, when it opens a Partial,
// what will be appended to it.
type Continuer interface {
	// ContinuePartial is OpenPartial for a caller that expects to append length
	// bytes at offset. A length of 0 means that it is unknown.
	//
	// The store may answer from memory with a Checkpoint of that size which is no
	// longer the last. The next Checkpoint then returns ErrConflict. So call
	// OpenPartial before you refuse or delete anything because of the State.
	ContinuePartial(ctx context.Context, id string, offset, length int64) (Partial, error)
}

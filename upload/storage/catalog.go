package storage

import (
	"context"
	"encoding/base64"
	"errors"
	"iter"
	"strings"
	"time"
)

// Catalog is a Storage with an index of its users' files, so that no question
// about them costs more as the store grows. A key that begins with "." holds a
// program's own record, not a user's file, and no method here yields or counts it.
//
// The answers show every Commit and removal that has returned, and include files
// that are past their Expires but not yet removed. The iterators read a batch at
// a time: the loop may change the store, and should stop once it has enough.
type Catalog interface {
	// Find returns the file that has this Info.ID, or ErrNotFound.
	Find(ctx context.Context, id string) (Info, error)

	// Files yields the files that q selects, newest first. Those created at the
	// same instant come in descending order of their keys' bytes.
	Files(ctx context.Context, q Query) iter.Seq2[Info, error]

	// Due yields the files whose Expires is set and not after now, earliest first.
	Due(ctx context.Context, now time.Time) iter.Seq2[Info, error]

	// Usage returns what an owner has on each route where it has a file, in the
	// order of the routes' bytes.
	Usage(ctx context.Context, owner string) ([]Usage, error)

	// AllUsage yields the Usage of every owner, that of one owner together.
	AllUsage(ctx context.Context) iter.Seq2[Usage, error]
}

// Query selects files in a Catalog.
type Query struct {
	// Owner selects one owner's files. The empty Owner selects those that have
	// none, so that a caller without a name never sees another's.
	Owner string
	// AllOwners selects every owner's files, whatever Owner is.
	AllOwners bool
	// Route, if set, selects the files that were uploaded there.
	Route string
	// Since and Before, if set, select files with Since <= Created < Before.
	Since, Before time.Time
	// After, if set, continues a listing with the file that follows this one.
	After Cursor
}

// Cursor is a place in the order of Catalog.Files: the Created and Key of the
// last file of a page. It stays valid when that file is removed.
type Cursor struct {
	Created time.Time
	Key     string
}

// MarshalText returns the cursor in characters that are safe in a URL.
func (c Cursor) MarshalText() ([]byte, error) {
	if c.Key == "" {
		return nil, nil
	}
	return base64.RawURLEncoding.AppendEncode(nil, []byte(c.Created.UTC().Format(time.RFC3339Nano)+" "+c.Key)), nil
}

// UnmarshalText reads what MarshalText returned. The empty text is the zero Cursor.
func (c *Cursor) UnmarshalText(text []byte) error {
	if *c = (Cursor{}); len(text) == 0 {
		return nil
	}
	plain, err := base64.RawURLEncoding.AppendDecode(nil, text)
	stamp, key, _ := strings.Cut(string(plain), " ")
	created, timeErr := time.Parse(time.RFC3339Nano, stamp)
	if err != nil || timeErr != nil || CheckKey(key) != nil {
		return errors.New("storage: the cursor is not one that a listing gave")
	}
	*c = Cursor{created, key}
	return nil
}

// Usage is what one owner has stored through one route. Files that have no owner
// count under the empty Owner.
type Usage struct {
	Owner, Route string
	Files        int64
	// Bytes is the sum of the files' SentSize.
	Bytes int64
}

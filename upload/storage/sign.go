package storage

import (
	"context"
	"time"
)

// URLSigner is a Storage that can hand a file to a client by itself.
type URLSigner interface {
	// SignURL returns a URL at which a GET without credentials gives the stored
	// bytes of the file at key, or a range of them. It need not check that the file
	// exists, and a later file under the same key may be found there too.
	//
	// It returns errors.ErrUnsupported if the store's credentials cannot sign, or
	// if the URL could not keep to all of o.
	SignURL(ctx context.Context, key string, o URLOptions) (string, error)
}

// URLOptions say how a signed URL behaves. The client cannot change them.
type URLOptions struct {
	// Lifetime is how long a GET may begin, from a second to an hour.
	Lifetime time.Duration
	// ContentType and ContentDisposition are the headers of the answer, in place
	// of any that were stored with the file.
	ContentType, ContentDisposition string
	// CacheControl is sent too, by a store that lets a URL set it.
	CacheControl string
}

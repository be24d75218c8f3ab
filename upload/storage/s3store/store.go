// Package s3store keeps uploads in an S3 bucket, or in a compatible store that
// honours conditional writes.
//
// Bytes go to the bucket while they arrive and never touch the local disk. Any
// number of processes can share one bucket and prefix.
package s3store

import (
	"context"
	"fmt"

	"github.com/sluice-gateway/sluice/upload/storage/internal/objectstore"
)

// Options tune a Store. The zero value is ready to use.
type Options struct {
	// PartSize is the size of the parts of a multipart upload, from 5 MiB to
	// 5 GiB. A file that may not fit in 10,000 parts gets larger ones.
	// Default: 8 MiB.
	PartSize int64
	// Budget bounds the buffers of uploads. Default: NewBudget(0), for this
	// store alone.
	Budget *Budget
	// Encryption is the server-side encryption of every object: "AES256",
	// "aws:kms" or "aws:kms:dsse". Default: "aws:kms" if KMSKey is set, and else
	// the bucket's.
	Encryption string
	// KMSKey is the id, ARN or alias of the key that encrypts objects.
	KMSKey string
	// StorageClass is that of stored files, such as "STANDARD_IA". Bookkeeping and
	// unfinished uploads stay in the standard class.
	StorageClass string
}

// Budget bounds the memory that uploads buffer. Several stores can share one.
//
// When it is spent, writes wait for parts to reach the bucket. They never wait
// for another client: a part that fills slowly meanwhile is moved to the bucket
// as it is, and read back when it is whole.
type Budget objectstore.Budget

// NewBudget returns a Budget of that many bytes, at least 1 MiB. Zero means
// 256 MiB.
func NewBudget(bytes int64) *Budget { return (*Budget)(objectstore.NewBudget(bytes)) }

// Store keeps files in a bucket. It is a storage.Resumer, Continuer, RangeOpener,
// Remover, Sweeper and URLSigner, and must be closed.
//
// Call Sweep at start and from time to time. A process renews its claims every 30
// seconds, so pass ten minutes or more unless no other one is running.
type Store struct{ *store }

type store = objectstore.Store

var _ objectstore.Interface = (*Store)(nil)

// Open returns the store at an address of the form s3://bucket/prefix, once it
// has tried all that it relies on. If the server cannot be used, the error says why.
//
// Credentials, region and endpoint come from the standard AWS variables and
// files. With a custom endpoint, such as AWS_ENDPOINT_URL, the bucket is
// addressed by path.
func Open(ctx context.Context, address string, options Options) (*Store, error) {
	name, prefix, err := objectstore.ParseAddress(address, "s3://bucket/prefix", "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL")
	if err != nil {
		return nil, fmt.Errorf("s3store: %w", err)
	}
	b, err := connect(ctx, name, options)
	if err != nil {
		return nil, fmt.Errorf("s3store: reading the AWS settings: %w", err)
	}
	s, err := objectstore.Open(ctx, b, objectstore.Options{
		Prefix: prefix, PartSize: options.PartSize, Budget: (*objectstore.Budget)(options.Budget),
		Transport: b.transport, Traits: objectstore.Traits{SlowRewrites: b.isR2()},
	})
	if err != nil {
		return nil, fmt.Errorf("s3store: cannot use %s: %w%s", address, err, advice(err, options))
	}
	return &Store{s}, nil
}

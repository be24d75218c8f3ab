// Package azurestore keeps uploads in a container of Azure Blob Storage.
//
// Bytes go to the container while they arrive and never touch the local disk. Any
// number of processes can share one container and prefix.
package azurestore

import (
	"context"
	"fmt"

	"github.com/sluice-gateway/sluice/upload/storage/internal/objectstore"
)

// Options tune a Store. The zero value is ready to use.
type Options struct {
	// PartSize is the size of the blocks in which a large file is sent, from 5 MiB
	// to 4,000 MiB. A file that may not fit in 10,000 blocks gets larger ones.
	// Default: 8 MiB.
	PartSize int64
	// Budget bounds the buffers of uploads. Default: NewBudget(0), for this
	// store alone.
	Budget *Budget
	// EncryptionScope names the scope, and so the key, that encrypts every blob.
	// Default: the container's.
	EncryptionScope string
	// AccessTier is that of stored files, such as "Cool". Bookkeeping and
	// unfinished uploads keep the account's tier.
	AccessTier string
}

// Budget bounds the memory that uploads buffer. Several stores can share one, and
// an *s3store.Budget or *gcsstore.Budget converts to this type.
type Budget objectstore.Budget

// NewBudget returns a Budget of that many bytes, at least 1 MiB. Zero means
// 256 MiB.
func NewBudget(bytes int64) *Budget { return (*Budget)(objectstore.NewBudget(bytes)) }

// Store keeps files in a container. It is a storage.Resumer, Continuer,
// RangeOpener, Remover and Sweeper, and must be closed. With the account's key it is
// also a URLSigner.
//
// Call Sweep at start and from time to time. A process renews its claims every 30
// seconds, so pass ten minutes or more unless no other one is running.
type Store struct{ *store }

type store = objectstore.Store

var _ objectstore.Interface = (*Store)(nil)

// Open returns the store at an address of the form azure://container/prefix, once
// it has tried all that it relies on. If the container cannot be used, the error
// says why.
//
// The account comes from AZURE_STORAGE_CONNECTION_STRING, or else from
// AZURE_STORAGE_ACCOUNT and, if it has an address of its own,
// AZURE_STORAGE_SERVICE_ENDPOINT. The credential is then AZURE_STORAGE_KEY,
// AZURE_STORAGE_SAS_TOKEN, or the one that Azure's default chain finds.
func Open(ctx context.Context, address string, options Options) (*Store, error) {
	name, prefix, err := objectstore.ParseAddress(address, "azure://container/prefix", "the AZURE_STORAGE_* variables")
	if err != nil {
		return nil, fmt.Errorf("azurestore: %w", err)
	}
	b, err := connect(name, options, objectstore.NewDefaultTransport())
	if err != nil {
		return nil, fmt.Errorf("azurestore: %w", err)
	}
	s, err := objectstore.Open(ctx, b, objectstore.Options{
		Prefix: prefix, PartSize: options.PartSize, Budget: (*objectstore.Budget)(options.Budget), Transport: b.transport,
		Traits: objectstore.Traits{UniqueVersions: true},
	})
	if err != nil {
		return nil, fmt.Errorf("azurestore: cannot use %s: %w%s", address, err, advice(err))
	}
	return &Store{s}, nil
}

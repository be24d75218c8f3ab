package azurestore

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"

	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/internal/objectstore"
)

// upload is a block blob whose blocks are being staged. Azure drops those of a
// dead process by itself after a week, so Sweep does not look for them.
type upload struct {
	*bucket
	id, name string
	target   *blockblob.Client
	headers  objectstore.Headers
	blocks   atomic.Int32 // that have been staged
	// done says that the name has a blob, and so no blocks that can be dropped.
	done bool
}

func (b *bucket) StartUpload(_ context.Context, name string, h objectstore.Headers) (objectstore.Upload, error) {
	return &upload{bucket: b, id: storage.NewID(), name: name, target: b.blob(name), headers: h}, nil
}

func (u *upload) ID() string { return u.id }

// block holds the upload's id, since all uploads to a name share its blocks.
func (u *upload) block(n int) string {
	return base64.StdEncoding.EncodeToString(fmt.Appendf(nil, "%s%05d", u.id, n))
}

func (u *upload) staged(err error) error {
	if err == nil {
		u.blocks.Add(1)
	}
	return classify(err)
}

func (u *upload) PutPart(ctx context.Context, n int, body objectstore.Body) error {
	_, err := u.target.StageBlock(ctx, u.block(n), streaming.NopCloser(body), &blockblob.StageBlockOptions{
		CPKScopeInfo: u.scope, TransactionalValidation: validation(body),
	})
	return u.staged(err)
}

func (u *upload) CopyPart(ctx context.Context, n int, source string, offset, length int64) error {
	address, authorization, err := u.source(ctx, source)
	if err == nil {
		_, err = u.target.StageBlockFromURL(ctx, u.block(n), address, &blockblob.StageBlockFromURLOptions{
			CPKScopeInfo: u.scope, CopySourceAuthorization: authorization, Range: blob.HTTPRange{Offset: offset, Count: length},
		})
	}
	return u.staged(err)
}

func (u *upload) Complete(ctx context.Context) error {
	blocks := make([]string, u.blocks.Load())
	for n := range blocks {
		blocks[n] = u.block(n)
	}
	_, err := u.commit(ctx, blocks, u.headers)
	u.done = err == nil || errors.Is(err, objectstore.ErrPrecondition)
	return err
}

func (u *upload) commit(ctx context.Context, blocks []string, h objectstore.Headers) (version string, err error) {
	o := &blockblob.CommitBlockListOptions{AccessConditions: conditions(objectstore.Condition{Absent: true}), CPKScopeInfo: u.scope}
	o.HTTPHeaders, o.Metadata, o.Tier = u.describe(h)
	out, err := u.target.CommitBlockList(ctx, blocks, o)
	return string(value(out.ETag)), classify(err)
}

// End commits an empty blob and deletes that, which is the one way to drop staged
// blocks that cannot harm a blob of the same name. No store takes it for a file.
func (u *upload) End(ctx context.Context) error {
	if u.done || u.blocks.Load() == 0 {
		return nil
	}
	const mark = "sluice-ended"
	version, err := u.commit(ctx, nil, objectstore.Headers{Metadata: map[string]string{mark: u.id}})
	if errors.Is(err, objectstore.ErrPrecondition) {
		// What stands in the way may be an earlier attempt's.
		var o objectstore.Object
		if o, err = u.Head(ctx, u.name); err == nil && o.Metadata[mark] != u.id {
			return nil
		}
		version = o.Version
	}
	if err != nil {
		return err
	}
	return u.Delete(ctx, u.name, version)
}

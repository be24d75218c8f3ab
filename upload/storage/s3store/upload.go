package s3store

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/internal/objectstore"
)

// upload is a multipart upload.
//
// It is created without a checksum algorithm, because MinIO and others cannot copy
// parts into one that has it. Each part that is sent still carries a checksum for
// the server to verify, as with the defaults of Amazon's own libraries. A server
// that refuses this gets an MD5.
type upload struct {
	*bucket
	key, id   *string
	completed bool

	mu    sync.Mutex
	parts []types.CompletedPart
}

func (b *bucket) StartUpload(ctx context.Context, name string, h objectstore.Headers) (objectstore.Upload, error) {
	out, err := b.client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{
		Bucket: b.name, Key: &name, ContentType: optional(h.ContentType), ContentEncoding: optional(h.Encoding), Metadata: h.Metadata,
		ServerSideEncryption: b.encryption, SSEKMSKeyId: b.kmsKey, StorageClass: b.classOf(h),
	})
	if err != nil {
		return nil, err
	}
	return &upload{bucket: b, key: &name, id: out.UploadId}, nil
}

func (u *upload) ID() string { return aws.ToString(u.id) }

func (u *upload) PutPart(ctx context.Context, n int, body objectstore.Body) error {
	in := &s3.UploadPartInput{Bucket: u.name, Key: u.key, UploadId: u.id, PartNumber: new(int32(n + 1)), Body: body.ReadSeeker}
	in.ChecksumCRC32C, in.ContentMD5 = checksums(body)
	out, err := u.client.UploadPart(ctx, in)
	if err == nil {
		u.add(in.PartNumber, out.ETag)
	}
	return err
}

func (u *upload) CopyPart(ctx context.Context, n int, source string, offset, length int64) error {
	path := strings.NewReplacer("%2F", "/", "+", "%20").Replace(url.QueryEscape(*u.name + "/" + source))
	in := &s3.UploadPartCopyInput{
		Bucket: u.name, Key: u.key, UploadId: u.id, PartNumber: new(int32(n + 1)),
		CopySource: &path, CopySourceRange: optional(objectstore.Read{Offset: offset, Length: length}.Range()),
	}
	out, err := u.client.UploadPartCopy(ctx, in)
	if err != nil {
		return err
	}
	if out.CopyPartResult == nil {
		return fmt.Errorf("%w: the server did not confirm a copy of %s", storage.ErrUnavailable, source)
	}
	u.add(in.PartNumber, out.CopyPartResult.ETag)
	return nil
}

func (u *upload) add(number *int32, etag *string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.parts = append(u.parts, types.CompletedPart{PartNumber: number, ETag: etag})
}

func (u *upload) Complete(ctx context.Context) error {
	slices.SortFunc(u.parts, func(a, b types.CompletedPart) int { return cmp.Compare(*a.PartNumber, *b.PartNumber) })
	out, err := u.client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket: u.name, Key: u.key, UploadId: u.id, IfNoneMatch: new("*"),
		MultipartUpload: &types.CompletedMultipartUpload{Parts: u.parts},
	})
	if _, code := answer(err); code == "ConditionalRequestConflict" {
		// Amazon wants the whole upload begun again, so it is as good as gone.
		return fmt.Errorf("%w: %v", objectstore.ErrUploadGone, err)
	}
	// The 200 is sent before the work is done, so only a whole answer is success.
	if err == nil && out.ETag == nil && out.Key == nil {
		return fmt.Errorf("%w: the server did not confirm the completion of %s", storage.ErrUnavailable, *u.key)
	}
	u.completed = err == nil
	return err
}

func (u *upload) End(ctx context.Context) error {
	if u.completed {
		return nil
	}
	_, err := u.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: u.name, Key: u.key, UploadId: u.id})
	return err
}

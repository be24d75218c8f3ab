package s3store

import (
	"context"
	"encoding/base64"
	"fmt"
	"sync/atomic"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/sluice-gateway/sluice/upload/storage/internal/objectstore"
)

// bucket is an objectstore.Bucket in S3.
type bucket struct {
	client     *s3.Client
	transport  *objectstore.Transport
	name       *string
	encryption types.ServerSideEncryption
	kmsKey     *string
	class      types.StorageClass
	// plainUploads says that the server lists the names of unfinished uploads as they
	// are, whatever encoding it claims.
	plainUploads atomic.Bool
}

func optional(s string) *string {
	if s == "" {
		return nil
	}
	return &s
}

func object(etag *string, length *int64, metadata map[string]string) objectstore.Object {
	o := objectstore.Object{Version: aws.ToString(etag), Size: -1, Metadata: metadata}
	if length != nil {
		o.Size = *length
	}
	return o
}

func checksums(body objectstore.Body) (crc32c, md5 *string) {
	if body.MD5 != nil {
		return nil, new(base64.StdEncoding.EncodeToString(body.MD5))
	}
	return new(body.Base64CRC32C()), nil
}

func (b *bucket) classOf(h objectstore.Headers) types.StorageClass {
	if h.Lasting {
		return b.class
	}
	return ""
}

func (b *bucket) Head(ctx context.Context, name string) (objectstore.Object, error) {
	out, err := b.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: b.name, Key: &name})
	if err != nil {
		return objectstore.Object{}, err
	}
	return object(out.ETag, out.ContentLength, out.Metadata), nil
}

func (b *bucket) Get(ctx context.Context, name string, read objectstore.Read) (objectstore.Download, error) {
	in := &s3.GetObjectInput{Bucket: b.name, Key: &name, IfMatch: optional(read.Version), Range: optional(read.Range())}
	out, err := b.client.GetObject(ctx, in, func(o *s3.Options) {
		if read.Encoded {
			o.APIOptions = append(o.APIOptions, acceptGzip)
		}
	})
	if err != nil {
		return objectstore.Download{}, err
	}
	return objectstore.NewDownload(object(out.ETag, out.ContentLength, out.Metadata), out.Body, aws.ToString(out.ContentRange))
}

func (b *bucket) Put(ctx context.Context, name string, body objectstore.Body, h objectstore.Headers, when objectstore.Condition) (string, error) {
	in := &s3.PutObjectInput{
		Bucket: b.name, Key: &name, Body: body.ReadSeeker, IfMatch: optional(when.Version),
		ContentType: optional(h.ContentType), ContentEncoding: optional(h.Encoding), Metadata: h.Metadata,
		ServerSideEncryption: b.encryption, SSEKMSKeyId: b.kmsKey, StorageClass: b.classOf(h),
	}
	in.ChecksumCRC32C, in.ContentMD5 = checksums(body)
	if when.Absent {
		in.IfNoneMatch = new("*")
	}
	out, err := b.client.PutObject(ctx, in, func(o *s3.Options) {
		if when.Absent {
			// Learn that the name is taken before a long body is sent.
			o.ContinueHeaderThresholdBytes = 1 << 20
		}
	})
	if err != nil {
		return "", err
	}
	return aws.ToString(out.ETag), nil
}

func (b *bucket) Delete(ctx context.Context, name, version string) error {
	_, err := b.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: b.name, Key: &name, IfMatch: optional(version)})
	return err
}

func (b *bucket) DeleteAll(ctx context.Context, names []string) error {
	batch := &types.Delete{Objects: make([]types.ObjectIdentifier, len(names)), Quiet: new(true)}
	for i := range names {
		batch.Objects[i].Key = &names[i]
	}
	out, err := b.client.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: b.name, Delete: batch})
	if err != nil {
		return err
	}
	for _, e := range out.Errors {
		if code := aws.ToString(e.Code); code != "NoSuchKey" {
			return classify(fmt.Errorf("deleting %s: %s: %s", aws.ToString(e.Key), code, aws.ToString(e.Message)), 0, code)
		}
	}
	return nil
}

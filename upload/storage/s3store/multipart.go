package s3store

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	checked = types.ChecksumAlgorithmCrc32c
	// unchecked is for ranges copied within the server. Some servers report the
	// whole source's checksum for a range, and then refuse it.
	unchecked types.ChecksumAlgorithm = ""
)

// multipart is one multipart upload. Its parts count from 0.
type multipart struct {
	bucket    *bucket
	name      string
	id, token string
	algorithm types.ChecksumAlgorithm

	mu    sync.Mutex
	parts []types.CompletedPart
}

func (b *bucket) startMultipart(ctx context.Context, name string, h headers, algorithm types.ChecksumAlgorithm) (*multipart, error) {
	// Were this cancelled, nobody would learn the id that an abort needs.
	out, err := b.client.CreateMultipartUpload(context.WithoutCancel(ctx), &s3.CreateMultipartUploadInput{
		Bucket: b.name, Key: b.key(name), ChecksumAlgorithm: algorithm,
		ContentType: optional(h.contentType), ContentEncoding: optional(h.encoding), Metadata: h.metadata,
	})
	if err != nil {
		return nil, err
	}
	return &multipart{bucket: b, name: name, id: aws.ToString(out.UploadId), token: h.metadata[tokenField], algorithm: algorithm}, nil
}

func (m *multipart) upload(ctx context.Context, n int, c *content) error {
	crc, body := checksumHeader(c.checksum()), c.open(ctx)
	out, err := m.bucket.client.UploadPart(ctx, &s3.UploadPartInput{
		Bucket: m.bucket.name, Key: m.bucket.key(m.name), UploadId: &m.id, PartNumber: new(int32(n + 1)),
		Body: body, ChecksumCRC32C: crc,
	})
	if err = body.finish(err); err == nil {
		m.add(n, out.ETag, crc)
	}
	return err
}

// copy has the server take a part from the object source: its bytes from start
// up to end, or all if end is 0.
func (m *multipart) copy(ctx context.Context, n int, source string, start, end int64) error {
	path := url.QueryEscape(*m.bucket.name + "/" + *m.bucket.key(source))
	in := &s3.UploadPartCopyInput{
		Bucket: m.bucket.name, Key: m.bucket.key(m.name), UploadId: &m.id, PartNumber: new(int32(n + 1)),
		CopySource: new(strings.NewReplacer("%2F", "/", "+", "%20").Replace(path)),
	}
	if end > 0 {
		in.CopySourceRange = new(fmt.Sprintf("bytes=%d-%d", start, end-1))
	}
	out, err := m.bucket.client.UploadPartCopy(ctx, in)
	if err != nil {
		return err
	}
	if out.CopyPartResult == nil {
		return fmt.Errorf("%w: the server did not confirm a copy of %s", storage.ErrUnavailable, source)
	}
	m.add(n, out.CopyPartResult.ETag, out.CopyPartResult.ChecksumCRC32C)
	return nil
}

func (m *multipart) add(n int, etag, crc *string) {
	if m.algorithm == unchecked {
		crc = nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.parts = append(m.parts, types.CompletedPart{PartNumber: new(int32(n + 1)), ETag: etag, ChecksumCRC32C: crc})
}

// complete makes the object, or returns errPrecondition if the name is taken.
func (m *multipart) complete(ctx context.Context, size int64) error {
	slices.SortFunc(m.parts, func(a, b types.CompletedPart) int { return int(*a.PartNumber - *b.PartNumber) })
	_, err := m.bucket.client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket: m.bucket.name, Key: m.bucket.key(m.name), UploadId: &m.id, IfNoneMatch: new("*"),
		MultipartUpload: &types.CompletedMultipartUpload{Parts: m.parts},
	})
	_, code := answer(err)
	if err != nil && !errors.Is(err, errPrecondition) && code != "NoSuchUpload" {
		return err
	}
	// To a repeated request servers give either refusal though the first one
	// worked, or success though it is still running. Only the object tells.
	for attempt := 1; ; attempt++ {
		o, ours, headErr := m.bucket.carries(ctx, m.name, m.token)
		switch {
		case headErr != nil:
			return headErr
		case ours && o.size == size:
			return nil
		case ours:
			return fmt.Errorf("s3store: %s has %d bytes in place of %d", m.name, o.size, size)
		case o.name != "", errors.Is(err, errPrecondition):
			return errPrecondition
		case err != nil || attempt == maxAttempts:
			return errors.Join(fmt.Errorf("%w: the multipart upload of %s is gone", storage.ErrUnavailable, m.name), err)
		}
		if err := pause(ctx, attempt); err != nil {
			return err
		}
	}
}

func (m *multipart) abort(ctx context.Context) error {
	_, err := m.bucket.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{
		Bucket: m.bucket.name, Key: m.bucket.key(m.name), UploadId: &m.id,
	})
	if _, code := answer(err); code == "NoSuchUpload" {
		return nil
	}
	return ignoreNotFound(err)
}

type unfinished struct {
	*multipart
	age time.Duration
}

// multiparts yields the unfinished multipart uploads whose names begin with dir.
func (b *bucket) multiparts(ctx context.Context, dir string) iter.Seq2[unfinished, error] {
	return func(yield func(unfinished, error) bool) {
		pages := s3.NewListMultipartUploadsPaginator(b.client, &s3.ListMultipartUploadsInput{Bucket: b.name, Prefix: b.key(dir)})
		for pages.HasMorePages() {
			out, err := pages.NextPage(ctx)
			if err != nil {
				yield(unfinished{}, err)
				return
			}
			for _, u := range out.Uploads {
				m := &multipart{bucket: b, name: strings.TrimPrefix(aws.ToString(u.Key), b.prefix), id: aws.ToString(u.UploadId)}
				if !yield(unfinished{m, ageOf(u.Initiated, out.ResultMetadata)}, nil) {
					return
				}
			}
		}
	}
}

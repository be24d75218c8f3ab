package s3store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsmiddleware "github.com/aws/aws-sdk-go-v2/aws/middleware"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/middleware"
	"golang.org/x/sync/errgroup"

	"github.com/sluice-gateway/sluice/internal/crc32c"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// fanOut bounds the small requests that one call makes at a time.
const fanOut = 16

// bucket is the S3 calls that the store makes, on names below its prefix.
type bucket struct {
	client    *s3.Client
	transport *http.Transport
	name      *string
	prefix    string
}

// object is what a response says of an object.
type object struct {
	name     string
	etag     string
	size     int64
	metadata map[string]string // not in listings
	// In listings only. Both are by the server's clock, in whole seconds.
	modified time.Time
	age      time.Duration
}

// headers are what a new object carries besides its bytes.
type headers struct {
	contentType, encoding string
	metadata              map[string]string
}

func (b *bucket) key(name string) *string { return new(b.prefix + name) }

func optional(s string) *string {
	if s == "" {
		return nil
	}
	return &s
}

func (b *bucket) head(ctx context.Context, name string) (object, error) {
	out, err := b.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: b.name, Key: b.key(name)})
	if err != nil {
		return object{}, err
	}
	return object{name: name, etag: aws.ToString(out.ETag), size: aws.ToInt64(out.ContentLength), metadata: out.Metadata}, nil
}

// carries reports whether the object of that name is the token's.
func (b *bucket) carries(ctx context.Context, name, token string) (object, bool, error) {
	o, err := b.head(ctx, name)
	return o, err == nil && o.metadata[tokenField] == token, ignoreNotFound(err)
}

// get reads the bytes from start up to end, or all if end is 0. If etag is set,
// any other object of that name is ErrNotFound.
func (b *bucket) get(ctx context.Context, name, etag string, start, end int64) (io.ReadCloser, object, error) {
	in := &s3.GetObjectInput{Bucket: b.name, Key: b.key(name), IfMatch: optional(etag)}
	if end > 0 {
		in.Range = new(fmt.Sprintf("bytes=%d-%d", start, end-1))
	}
	out, err := b.client.GetObject(ctx, in)
	if errors.Is(err, errPrecondition) {
		err = fmt.Errorf("%w: %s was replaced while it was read", storage.ErrNotFound, name)
	}
	if err != nil {
		return nil, object{}, err
	}
	o := object{name: name, etag: aws.ToString(out.ETag), size: aws.ToInt64(out.ContentLength), metadata: out.Metadata}
	if end > 0 && o.size != end-start {
		out.Body.Close()
		return nil, o, fmt.Errorf("s3store: %s: got %d bytes for a range of %d", name, o.size, end-start)
	}
	return out.Body, o, nil
}

// read returns a small object and its ETag.
func (b *bucket) read(ctx context.Context, name string) ([]byte, string, error) {
	for attempt := 1; ; attempt++ {
		body, o, err := b.get(ctx, name, "", 0, 0)
		if err != nil {
			return nil, "", err
		}
		data, err := io.ReadAll(body)
		body.Close()
		if err == nil {
			return data, o.etag, nil
		}
		if err := afterCut(ctx, attempt, err); err != nil {
			return nil, "", err
		}
	}
}

// afterCut waits before a broken response is requested again, or gives up.
func afterCut(ctx context.Context, attempt int, err error) error {
	if wire, ok := errors.AsType[*wireError](err); ctx.Err() == nil && (attempt >= maxAttempts || ok && wire.final) {
		return fmt.Errorf("%w: reading an object: %w", storage.ErrUnavailable, err)
	}
	return pause(ctx, attempt)
}

func (b *bucket) smallPut(name string, data []byte) *s3.PutObjectInput {
	return &s3.PutObjectInput{
		Bucket: b.name, Key: b.key(name), Body: bytes.NewReader(data), ContentType: new("application/json"),
		ChecksumCRC32C: checksumHeader(crc32c.Update(0, data)),
	}
}

// write replaces a small object.
func (b *bucket) write(ctx context.Context, name string, data []byte) error {
	_, err := b.client.PutObject(ctx, b.smallPut(name, data))
	return err
}

// swap replaces a small object that has the given ETag, or creates one if that
// is empty, and returns the new ETag. Otherwise it returns ErrConflict.
func (b *bucket) swap(ctx context.Context, name string, data []byte, etag string) (string, error) {
	in := b.smallPut(name, data)
	if in.IfMatch = optional(etag); etag == "" {
		in.IfNoneMatch = new("*")
	}
	out, err := b.client.PutObject(ctx, in)
	if err == nil {
		return aws.ToString(out.ETag), nil
	}
	if !errors.Is(err, errPrecondition) && !errors.Is(err, storage.ErrNotFound) {
		return "", err
	}
	// What stands in the way may be an earlier attempt whose answer was lost.
	found, etag, err := b.read(ctx, name)
	if ignoreNotFound(err) != nil {
		return "", err
	}
	if !bytes.Equal(found, data) {
		return "", fmt.Errorf("%w: %s", storage.ErrConflict, name)
	}
	return etag, nil
}

// put writes c under a name that nobody else uses.
func (b *bucket) put(ctx context.Context, name string, c *content) (uint32, error) {
	crc, body := c.checksum(), c.open(ctx)
	_, err := b.client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: b.name, Key: b.key(name), Body: body, ChecksumCRC32C: checksumHeader(crc),
	})
	return crc, body.finish(err)
}

// create writes c as a file, or returns errPrecondition if the name is taken.
func (b *bucket) create(ctx context.Context, name string, c *content, h headers) error {
	body := c.open(ctx)
	_, err := b.client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: b.name, Key: b.key(name), Body: body, ChecksumCRC32C: checksumHeader(c.checksum()), IfNoneMatch: new("*"),
		ContentType: optional(h.contentType), ContentEncoding: optional(h.encoding), Metadata: h.metadata,
	}, func(o *s3.Options) {
		// A server that refuses a long body while it is sent may reset the
		// connection, which would hide that the name is taken.
		o.ContinueHeaderThresholdBytes = mib
	})
	if err = body.finish(err); errors.Is(err, errPrecondition) {
		// What stands in the way may be an earlier attempt whose answer was lost.
		if _, ours, headErr := b.carries(ctx, name, h.metadata[tokenField]); ours || headErr != nil {
			return headErr
		}
	}
	return err
}

// remove deletes an object, unless etag is set and is not the object's. It is
// no error that there is nothing to delete.
func (b *bucket) remove(ctx context.Context, name, etag string) error {
	_, err := b.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: b.name, Key: b.key(name), IfMatch: optional(etag)})
	if status, _ := answer(err); status == http.StatusNotImplemented && etag != "" {
		return b.remove(ctx, name, "")
	}
	if errors.Is(err, errPrecondition) {
		return nil
	}
	return ignoreNotFound(err)
}

func (b *bucket) removeAll(ctx context.Context, dir string, names []string) error {
	return each(ctx, fanOut, len(names), func(i int) error { return b.remove(ctx, dir+names[i], "") })
}

// list yields pages of the objects whose names begin with dir, named without it.
func (b *bucket) list(ctx context.Context, dir string) iter.Seq2[[]object, error] {
	return func(yield func([]object, error) bool) {
		prefix := b.key(dir)
		pages := s3.NewListObjectsV2Paginator(b.client, &s3.ListObjectsV2Input{Bucket: b.name, Prefix: prefix})
		for pages.HasMorePages() {
			out, err := pages.NextPage(ctx)
			if err != nil {
				yield(nil, err)
				return
			}
			page := make([]object, len(out.Contents))
			for i, o := range out.Contents {
				page[i] = object{
					name: strings.TrimPrefix(aws.ToString(o.Key), *prefix), etag: aws.ToString(o.ETag), size: aws.ToInt64(o.Size),
					modified: aws.ToTime(o.LastModified), age: ageOf(o.LastModified, out.ResultMetadata),
				}
			}
			if !yield(page, nil) {
				return
			}
		}
	}
}

// ageOf measures by the server's clock, so that a node's own does not matter.
func ageOf(t *time.Time, response middleware.Metadata) time.Duration {
	now, ok := awsmiddleware.GetServerTime(response)
	if !ok {
		now = time.Now()
	}
	return max(now.Sub(aws.ToTime(t)), 0)
}

func ignoreNotFound(err error) error {
	if errors.Is(err, storage.ErrNotFound) {
		return nil
	}
	return err
}

// each calls do for 0 to n-1, limit at a time. After a failure it starts no
// more, but lets running calls end, so that their outcome is known.
func each(ctx context.Context, limit, n int, do func(i int) error) error {
	if n == 1 {
		return do(0)
	}
	group, failed := errgroup.WithContext(ctx)
	group.SetLimit(limit)
	for i := range n {
		group.Go(func() error {
			if failed.Err() != nil {
				return ctx.Err()
			}
			return do(i)
		})
	}
	return group.Wait()
}

package tune

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	awsconfig "github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/logging"
	"golang.org/x/sync/errgroup"

	"github.com/sluice-gateway/sluice/upload/storage/s3store"
)

// bucketArea is a prefix in a bucket. It has a client of its own, because a
// store can delete its files but not itself.
type bucketArea struct {
	address        string
	client         *s3.Client
	bucket, prefix *string
}

// newBucketArea proves that stores can be opened at the address. If the area
// that it returns is not nil, it must be removed.
func newBucketArea(ctx context.Context, address string) (*bucketArea, error) {
	cfg, err := awsconfig.LoadDefaultConfig(ctx, awsconfig.WithLogger(logging.Nop{}))
	if err != nil {
		return nil, fmt.Errorf("reading the AWS settings: %w", err)
	}
	bucket, prefix, _ := strings.Cut(strings.TrimPrefix(address, "s3://"), "/")
	a := &bucketArea{address: address, bucket: &bucket, prefix: new(strings.Trim(prefix, "/") + "/")}
	a.client = s3.NewFromConfig(cfg, func(o *s3.Options) {
		o.Region = cmp.Or(o.Region, "us-east-1")
		o.UsePathStyle = o.BaseEndpoint != nil
	})
	store, err := s3store.Open(ctx, address, s3store.Options{})
	if err != nil {
		_ = a.remove(ctx) // fails for the same reason, unless something was written
		return nil, err
	}
	return a, store.Close()
}

// remove deletes every object and unfinished upload below the prefix.
func (a *bucketArea) remove(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	var group errgroup.Group
	group.SetLimit(16)
	uploads, objects := a.abortUploads(ctx, &group), a.deleteObjects(ctx, &group)
	return cmp.Or(group.Wait(), objects, uploads)
}

func (a *bucketArea) abortUploads(ctx context.Context, group *errgroup.Group) error {
	pages := s3.NewListMultipartUploadsPaginator(a.client, &s3.ListMultipartUploadsInput{Bucket: a.bucket, Prefix: a.prefix})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return err
		}
		for _, u := range page.Uploads {
			group.Go(func() error {
				_, err := a.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: a.bucket, Key: u.Key, UploadId: u.UploadId})
				return err
			})
		}
	}
	return nil
}

func (a *bucketArea) deleteObjects(ctx context.Context, group *errgroup.Group) error {
	pages := s3.NewListObjectsV2Paginator(a.client, &s3.ListObjectsV2Input{Bucket: a.bucket, Prefix: a.prefix})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return err
		}
		for _, o := range page.Contents {
			group.Go(func() error {
				_, err := a.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: a.bucket, Key: o.Key})
				return err
			})
		}
	}
	return nil
}

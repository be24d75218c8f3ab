package s3store

import (
	"context"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// SignURL presigns a GET. With temporary credentials, it ends when they do.
func (b *bucket) SignURL(ctx context.Context, name string, o storage.URLOptions) (string, error) {
	out, err := s3.NewPresignClient(b.client).PresignGetObject(ctx, &s3.GetObjectInput{
		Bucket: b.name, Key: &name, ResponseContentType: optional(o.ContentType),
		ResponseContentDisposition: optional(o.ContentDisposition), ResponseCacheControl: optional(o.CacheControl),
	}, s3.WithPresignExpires(o.Lifetime))
	if err != nil {
		return "", err
	}
	return out.URL, nil
}

package s3store

import (
	"context"
	"fmt"
	"net/url"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsmiddleware "github.com/aws/aws-sdk-go-v2/aws/middleware"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go/middleware"

	"github.com/sluice-gateway/sluice/upload/storage/internal/objectstore"
)

// A cursor is one of these, followed by the server's token or by a name.
const (
	byToken = "token "
	byName  = "name "
)

const maxNameLength = 1024

// List asks for names in URL encoding, since XML cannot hold U+FFFE and U+FFFF,
// which a key may. A server that ignores this, as versitygw does, lists both as
// U+FFFD. What such a character stands for is then found by listing each of the
// three in its place.
func (b *bucket) List(ctx context.Context, prefix, cursor string) (page []objectstore.Object, next string, err error) {
	in := &s3.ListObjectsV2Input{Bucket: b.name, Prefix: &prefix, EncodingType: types.EncodingTypeUrl}
	after := ""
	if token, ok := strings.CutPrefix(cursor, byToken); ok {
		in.ContinuationToken = &token
	} else if after, ok = strings.CutPrefix(cursor, byName); ok {
		in.StartAfter = &after
	}
	out, err := b.client.ListObjectsV2(ctx, in)
	if err != nil {
		return nil, "", err
	}
	next = byToken + aws.ToString(out.NextContinuationToken)
	explained := map[string]bool{}
	for _, o := range out.Contents {
		name, err := decodeName(o.Key, out.EncodingType)
		if err != nil {
			return nil, "", err
		}
		rest := name[min(len(prefix), len(name)):] // all three characters have three bytes
		stem, _, unclear := strings.Cut(rest, "\uFFFD")
		if encoded := out.EncodingType == types.EncodingTypeUrl; encoded || !unclear {
			if !encoded {
				next = byName + prefix + rest // the server's token may be a name, and unclear
			}
			page = append(page, objectstore.Object{
				Name: prefix + rest, Version: aws.ToString(o.ETag), Size: aws.ToInt64(o.Size),
				Modified: aws.ToTime(o.LastModified), Age: age(o.LastModified, out.ResultMetadata),
			})
			continue
		}
		if stem = prefix + stem; !explained[stem] {
			explained[stem] = true
			if page, err = b.appendUnclear(ctx, page, stem); err != nil {
				return nil, "", err
			}
		}
		// Go on after all those names.
		last := stem + "\uFFFF"
		next = byName + last + strings.Repeat(string(utf8.MaxRune), max(maxNameLength-len(last), 0)/utf8.UTFMax)
	}
	if !aws.ToBool(out.IsTruncated) {
		next = ""
	}
	return page, next, nil
}

// appendUnclear adds the objects whose names go on after stem with a character that
// is listed as U+FFFD.
func (b *bucket) appendUnclear(ctx context.Context, page []objectstore.Object, stem string) ([]objectstore.Object, error) {
	for _, r := range "\uFFFD\uFFFE\uFFFF" {
		for cursor := ""; ; {
			more, next, err := b.List(ctx, stem+string(r), cursor)
			if err != nil {
				return nil, err
			}
			if next != "" && next == cursor {
				return nil, fmt.Errorf("s3store: the server's listing of %s does not advance", stem)
			}
			if page, cursor = append(page, more...), next; cursor == "" {
				break
			}
		}
	}
	return page, nil
}

func (b *bucket) ListUploads(ctx context.Context, prefix, cursor string) (page []objectstore.Unfinished, next string, err error) {
	id, after, _ := strings.Cut(cursor, "\n")
	out, err := b.client.ListMultipartUploads(ctx, &s3.ListMultipartUploadsInput{
		Bucket: b.name, Prefix: optional(prefix), KeyMarker: optional(after), UploadIdMarker: optional(id), EncodingType: types.EncodingTypeUrl,
	})
	if err != nil {
		return nil, "", err
	}
	encoding := b.uploadsEncoding(out)
	for _, u := range out.Uploads {
		name, err := decodeName(u.Key, encoding)
		if err != nil {
			return nil, "", err
		}
		page = append(page, objectstore.Unfinished{
			Upload: &upload{bucket: b, key: &name, id: u.UploadId}, Name: name,
			Age: age(u.Initiated, out.ResultMetadata), Undated: u.Initiated == nil,
		})
	}
	if !aws.ToBool(out.IsTruncated) {
		return page, "", nil
	}
	after, err = decodeName(out.NextKeyMarker, encoding)
	return page, aws.ToString(out.NextUploadIdMarker) + "\n" + after, err
}

// uploadsEncoding believes the server until it lists a name that cannot be decoded.
// SeaweedFS claims an encoding that it does not apply, which the name of the upload
// in the check at start gives away.
func (b *bucket) uploadsEncoding(out *s3.ListMultipartUploadsOutput) types.EncodingType {
	for _, u := range out.Uploads {
		if _, err := decodeName(u.Key, out.EncodingType); err != nil {
			b.plainUploads.Store(true)
		}
	}
	if b.plainUploads.Load() {
		return ""
	}
	return out.EncodingType
}

func decodeName(listed *string, encoding types.EncodingType) (string, error) {
	if encoding != types.EncodingTypeUrl {
		return aws.ToString(listed), nil
	}
	name, err := url.QueryUnescape(aws.ToString(listed))
	if err != nil {
		return "", fmt.Errorf("the server says that it lists names in URL encoding, but lists %q", *listed)
	}
	return name, nil
}

func age(t *time.Time, response middleware.Metadata) time.Duration {
	date, _ := awsmiddleware.GetServerTime(response)
	return objectstore.Age(aws.ToTime(t), date)
}

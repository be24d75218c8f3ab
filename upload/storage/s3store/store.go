// Package s3store keeps uploads in an S3 bucket, or in a compatible store that
// honours conditional writes.
//
// Bytes go to the bucket while they arrive and never touch the local disk. Any
// number of processes can share one bucket and prefix.
package s3store

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/sluice-gateway/sluice/upload/storage"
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
}

// Store is a storage.Resumer in a bucket.
type Store struct {
	bucket   *bucket
	partSize int64
	budget   *Budget
	lease    *lease
	listed   infoCache
	reserved sync.Map // key to the *writer whose multipart upload runs there
}

var _ storage.Resumer = (*Store)(nil)

// Open returns the store at an address of the form s3://bucket/prefix, once it
// has proved that the bucket takes conditional writes, listings and deletes.
//
// Credentials, region and endpoint come from the standard AWS variables and
// files. With a custom endpoint, such as AWS_ENDPOINT_URL, the bucket is
// addressed by path.
func Open(ctx context.Context, address string, options Options) (*Store, error) {
	name, prefix, err := parseAddress(address)
	if err != nil {
		return nil, err
	}
	s := &Store{partSize: cmp.Or(options.PartSize, defaultPartSize), budget: cmp.Or(options.Budget, NewBudget(0))}
	if s.partSize < minPartSize || s.partSize > maxPartSize {
		return nil, fmt.Errorf("s3store: a part size of %d bytes is not between 5 MiB and 5 GiB (s3.part_size)", s.partSize)
	}
	if s.budget.total < minBudget {
		return nil, fmt.Errorf("s3store: a memory budget of %d bytes is below 1 MiB (s3.memory)", s.budget.total)
	}
	if s.bucket, err = connect(ctx, name, prefix); err != nil {
		return nil, fmt.Errorf("s3store: reading the AWS settings: %w", err)
	}
	if err = s.checkFormat(ctx); err == nil {
		err = s.probe(ctx)
	}
	if err != nil {
		s.bucket.transport.CloseIdleConnections()
		return nil, fmt.Errorf("s3store: cannot use %s: %w%s", address, err, advice(err))
	}
	s.lease = startLease(s.bucket)
	return s, nil
}

// Close ends the store's background work and connections. Uploads that are
// still staged are left to Sweep.
func (s *Store) Close() error {
	err := s.lease.end()
	s.bucket.transport.CloseIdleConnections()
	return err
}

func parseAddress(address string) (bucket, prefix string, err error) {
	const scheme = "s3://"
	if len(address) < len(scheme) || !strings.EqualFold(address[:len(scheme)], scheme) {
		return "", "", fmt.Errorf("s3store: %q is not of the form s3://bucket/prefix", address)
	}
	bucket, prefix, _ = strings.Cut(address[len(scheme):], "/")
	if bucket == "" || strings.ContainsAny(bucket, "@:?# ") || strings.Contains(prefix, "?") {
		// The address is not repeated, since it may hold a secret.
		return "", "", errors.New("s3store: the address must be just s3://bucket/prefix; " +
			"credentials and endpoint go in AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL")
	}
	if prefix = strings.Trim(prefix, "/"); prefix == "" {
		return bucket, "", nil
	}
	if len(prefix) > maxPrefixLength {
		return "", "", fmt.Errorf("s3store: the prefix is longer than %d bytes", maxPrefixLength)
	}
	if err := storage.CheckKey(prefix); err != nil {
		return "", "", fmt.Errorf("s3store: the prefix: %w", err)
	}
	return bucket, prefix + "/", nil
}

func (s *Store) checkFormat(ctx context.Context) error {
	data, _, err := s.bucket.read(ctx, formatName)
	if errors.Is(err, storage.ErrNotFound) {
		_, err = s.bucket.swap(ctx, formatName, encode(format{Version: formatVersion}), "")
		if !errors.Is(err, storage.ErrConflict) {
			return err
		}
		data, _, err = s.bucket.read(ctx, formatName)
	}
	if err != nil {
		return err
	}
	var found format
	if err := json.Unmarshal(data, &found); err != nil {
		return fmt.Errorf("its %s is damaged: %w", formatName, err)
	}
	if found.Version != formatVersion {
		return fmt.Errorf("it has format version %d, and this release reads version %d", found.Version, formatVersion)
	}
	return nil
}

// probe tries what the store's guarantees rest on.
func (s *Store) probe(ctx context.Context) (err error) {
	name := stagingDir + storage.NewID()
	if _, err := s.bucket.swap(ctx, name, []byte("first"), ""); err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, s.bucket.remove(ctx, name, "")) }()
	for _, etag := range []string{"", `"00000000000000000000000000000000"`} {
		_, err := s.bucket.swap(ctx, name, []byte("second"), etag)
		if err == nil {
			return errors.New("the server ignores If-None-Match or If-Match on writes, so files could be overwritten")
		}
		if !errors.Is(err, storage.ErrConflict) {
			return err
		}
	}
	for _, err := range s.bucket.list(ctx, name) {
		if err != nil {
			return err
		}
	}
	return nil
}

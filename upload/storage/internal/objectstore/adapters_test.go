//go:build services

package objectstore_test

import (
	"context"
	"strings"

	"github.com/sluice-gateway/sluice/upload/storage/azurestore"
	"github.com/sluice-gateway/sluice/upload/storage/gcsstore"
	"github.com/sluice-gateway/sluice/upload/storage/internal/objectstore"
	"github.com/sluice-gateway/sluice/upload/storage/s3store"
)

// The adapters import the package, so its own tests can reach them only from here.
func init() {
	objectstore.OpenAddress = func(ctx context.Context, address string, o objectstore.Options) (*objectstore.Store, error) {
		var s interface{ Inner() *objectstore.Store }
		var err error
		switch scheme, _, _ := strings.Cut(address, ":"); scheme {
		case "gs":
			s, err = gcsstore.Open(ctx, address, gcsstore.Options{PartSize: o.PartSize, Budget: (*gcsstore.Budget)(o.Budget)})
		case "azure":
			s, err = azurestore.Open(ctx, address, azurestore.Options{PartSize: o.PartSize, Budget: (*azurestore.Budget)(o.Budget)})
		default:
			s, err = s3store.Open(ctx, address, s3store.Options{PartSize: o.PartSize, Budget: (*s3store.Budget)(o.Budget)})
		}
		if err != nil {
			return nil, err
		}
		return s.Inner(), nil
	}
}

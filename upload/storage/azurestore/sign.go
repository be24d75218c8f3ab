package azurestore

import (
	"context"
	"errors"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/sas"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// SignURL makes a SAS, for which it needs the account's key.
func (b *bucket) SignURL(_ context.Context, name string, o storage.URLOptions) (string, error) {
	if b.key == nil {
		return "", errors.ErrUnsupported
	}
	address := b.blob(name).URL()
	query, err := sas.BlobSignatureValues{
		ContainerName: b.name, BlobName: toBlob(name), Permissions: "r", ExpiryTime: time.Now().UTC().Add(o.Lifetime),
		ContentType: o.ContentType, ContentDisposition: o.ContentDisposition, CacheControl: o.CacheControl,
	}.SignWithSharedKey(b.key)
	return address + "?" + query.Encode(), err
}

// source returns the address of a blob for the server to copy, and the header that
// authorizes that unless the address does. Even a blob of the same account needs one
// or the other.
func (b *bucket) source(ctx context.Context, name string) (address string, authorization *string, err error) {
	client := b.blob(name)
	if b.identity != nil {
		token, err := b.identity.GetToken(ctx, policy.TokenRequestOptions{Scopes: []string{"https://storage.azure.com/.default"}})
		return client.URL(), new("Bearer " + token.Token), err
	}
	if b.key == nil {
		return client.URL(), nil, nil // which has the user's SAS
	}
	address, err = b.SignURL(ctx, name, storage.URLOptions{Lifetime: time.Hour})
	return address, nil, err
}

package app

import (
	"time"

	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/config"
)

// UploadGrant is what the holder of a signed upload URL may do. It can narrow
// the route's policy, and never widens it.
type UploadGrant struct {
	// Route is the route's path, such as /upload.
	Route string
	// Owner is whose files the uploads become.
	Owner string
	// MaxSize bounds each file. Default: the route's limit.
	MaxSize int64
	// Types are the allowed media types, or patterns such as image/*.
	// Default: the route's.
	Types []string
	// KeyPrefix goes before each file's key, such as users/42. Default: none.
	KeyPrefix string
}

// SignUpload returns the token of a signed URL that uploads to a route, by form,
// PUT or tus, for the next ttl, which is at most seven days. secret is the
// route's url_secret. The token goes in the query, as ?token=, and needs no
// escaping.
func SignUpload(secret config.Secret, grant UploadGrant, ttl time.Duration) (string, error) {
	return auth.SignUpload(secret, grant.Route, auth.Grant{
		Owner: grant.Owner, MaxSize: grant.MaxSize, Types: grant.Types, KeyPrefix: grant.KeyPrefix,
	}, ttl)
}

// SignDownload is like SignUpload for a URL that downloads the file with the
// given id, and can do nothing else.
func SignDownload(secret config.Secret, fileID string, ttl time.Duration) (string, error) {
	return auth.SignDownload(secret, fileID, ttl)
}

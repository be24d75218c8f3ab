package ingest

import (
	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/upload"
)

// A keeper is an application that names the files which it keeps. They are its own
// from then on, so it may read and delete them, whoever uploaded them.

var keeperKinds = map[auth.Action]manifest.Kind{auth.Download: manifest.Download, auth.Delete: manifest.Delete}

// isKeeper reports whether a request for a file claims to be the keeper's.
func (r *Route) isKeeper(req *front.Request, action auth.Action, fileID string) bool {
	return r.keeperSecret != "" && fileID != "" && keeperKinds[action] != "" && req.Header(manifest.SignatureHeader) != ""
}

func (r *Route) identifyKeeper(req *front.Request, action auth.Action, fileID string) (auth.Grant, error) {
	if err := keeperKinds[action].Check(req.Header(manifest.SignatureHeader), []byte(fileID), r.keeperSecret); err != nil {
		return auth.Grant{}, &upload.Error{Status: 403, Code: "forbidden", Err: err,
			Detail: "the signature is not for this file and method, is too old, or was not made with forward.secret"}
	}
	return auth.Grant{FileOwner: true}, nil
}

package resumable

import (
	"errors"

	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

var (
	errNotFound = upload.Errorf(404, "upload_not_found", "there is no such upload")
	errExpired  = upload.Errorf(410, "upload_expired", "the upload has expired (tus_expire_after); start a new one")
	errDeleted  = upload.Errorf(410, "file_deleted", "the upload's file has been deleted")
	errLocked   = upload.Errorf(423, "upload_locked", "another request is still working on the upload; try again")
	errTaken    = upload.Errorf(409, "upload_taken_over", "another request has taken over the upload; ask for its offset with HEAD")
	errBodyType = upload.Errorf(415, "unsupported_media_type", "the bytes of an upload need Content-Type: %s", bodyType)
	errChecksum = upload.Errorf(460, "checksum_mismatch", "the body does not match Upload-Checksum, and was discarded")
)

func invalidHeader(format string, args ...any) error {
	return upload.Errorf(400, "invalid_tus_header", format, args...)
}

// fenced explains the error of a write to a Partial.
func fenced(err error) error {
	if errors.Is(err, storage.ErrConflict) {
		return errTaken
	}
	return err
}

// isRefusal tells a verdict on the file from a failure that may pass.
func isRefusal(err error) bool {
	if err == nil || errors.Is(err, errTaken) || errors.Is(err, storage.ErrNotFound) {
		return false
	}
	status := upload.AsError(err).Status
	return status >= 400 && status < 500 && status != 408 && status != 429
}

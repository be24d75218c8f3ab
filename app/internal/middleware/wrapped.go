package middleware

import (
	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/upload"
)

// wrapped is the first handler of a form that came in place of a raw body, as
// from curl -X PUT -F. The route gets what it expects: one file, in its field
// and under its name.
type wrapped struct {
	name  string
	files int
}

var errNotOneFile error = upload.Errorf(400, "not_one_file", "this address takes one file, so a form sent to it must hold exactly one")

func (w *wrapped) NewFile(upload.FileInfo) error {
	if w.files++; w.files > 1 {
		return errNotOneFile
	}
	return nil
}

func (*wrapped) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) { return chunk, nil }
func (*wrapped) FileComplete(int64) (*upload.File, error)           { return nil, nil }

func (w *wrapped) UploadComplete(form *upload.Form) error {
	if w.files == 0 && form.Stopped == nil {
		return errNotOneFile
	}
	for _, file := range form.Files {
		file.Field, file.Name = front.FileField, w.name
	}
	return nil
}

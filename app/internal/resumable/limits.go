package resumable

import (
	"cmp"
	"strings"

	"github.com/sluice-gateway/sluice/app/internal/resumable/header"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// maxSize bounds an upload as if it had come in one request.
func maxSize(limits upload.Limits) int64 {
	limits = limits.WithDefaults()
	return min(limits.MaxFileSize, limits.MaxRequestSize)
}

func (x *exchange) tooLarge() error {
	limits := x.Limits.WithDefaults()
	err, setting := upload.TooLarge("file", maxSize(limits)), " (max_file_size)"
	if limits.MaxRequestSize < limits.MaxFileSize {
		setting = " (max_request_size)"
	}
	err.Detail += setting
	return err
}

// describe returns the file and the fields that the upload's metadata gives.
func (x *exchange) describe() (upload.Part, upload.Values, error) {
	fields, err := header.Metadata(x.state.Metadata)
	mediaType := strings.TrimSpace(cmp.Or(fields.Get("filetype"), fields.Get("type")))
	return upload.Part{
		Field:       x.Field,
		Name:        upload.CleanName(cmp.Or(fields.Get("filename"), fields.Get("name"))),
		ContentType: cmp.Or(mediaType, "application/octet-stream"),
	}, fields, err
}

// check refuses what the upload's length and metadata already rule out.
func (x *exchange) check() error {
	if x.state.Length > maxSize(x.Limits) {
		return x.tooLarge()
	}
	part, fields, err := x.describe()
	if err != nil {
		return err
	}
	if err := checkFields(fields, x.Limits.WithDefaults()); err != nil {
		return err
	}
	if x.Check == nil || x.state.isPartial() {
		return nil
	}
	return x.Check(part, x.state.Length)
}

func checkFields(fields upload.Values, limits upload.Limits) error {
	count, size := 0, 0
	for name, value := range fields.All() {
		count, size = count+1, size+len(name)+len(value)
	}
	switch {
	case count > limits.MaxFields:
		return upload.Errorf(413, "too_many_fields",
			"Upload-Metadata has more than the limit of %d fields (max_fields)", limits.MaxFields)
	case int64(size) > limits.MaxFieldsSize:
		return upload.Errorf(413, "fields_too_large",
			"Upload-Metadata is larger than the limit of %d bytes (max_fields_size)", limits.MaxFieldsSize)
	}
	return nil
}

// checkSpace refuses n more bytes if the storage knows that they do not fit.
func (x *exchange) checkSpace(n int64) error {
	if reporter, ok := x.Storage.(storage.SpaceReporter); ok && n > 0 {
		if free, err := reporter.FreeSpace(); err == nil && n > free {
			return storage.ErrNoSpace
		}
	}
	return nil
}

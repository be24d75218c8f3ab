package upload

import "cmp"

// Limits bound a request. A value exactly at a limit is accepted, and a zero
// field means its default.
type Limits struct {
	// MaxRequestSize bounds the body. Default: 1 GiB, or MaxFileSize and 4 MiB
	// for the rest of the form if that is more.
	MaxRequestSize int64
	// MaxFileSize bounds one file. Default: MaxRequestSize.
	MaxFileSize int64
	// MaxFiles bounds the number of files. Default: 1,000.
	MaxFiles int
	// MaxFields bounds the number of other parts. Default: 10,000.
	MaxFields int
	// MaxFieldsSize bounds the names and values of all fields together.
	// Default: 2.5 MiB.
	MaxFieldsSize int64
	// MaxPartHeaderSize bounds the headers of one part. Default: 16 KiB.
	MaxPartHeaderSize int
}

// WithDefaults returns l with each zero field set to its default.
func (l Limits) WithDefaults() Limits {
	const formOverhead = 4 << 20
	l.MaxRequestSize = cmp.Or(l.MaxRequestSize, max(1<<30, l.MaxFileSize, l.MaxFileSize+formOverhead))
	l.MaxFileSize = cmp.Or(l.MaxFileSize, l.MaxRequestSize)
	l.MaxFiles = cmp.Or(l.MaxFiles, 1000)
	l.MaxFields = cmp.Or(l.MaxFields, 10000)
	l.MaxFieldsSize = cmp.Or(l.MaxFieldsSize, 5<<19)
	l.MaxPartHeaderSize = cmp.Or(l.MaxPartHeaderSize, 16<<10)
	return l
}

// CheckLength returns the 413 for a declared Content-Length past the limit, so
// that a server can refuse before it reads the body. Parse checks it too.
func (l Limits) CheckLength(length int64) error {
	if l = l.WithDefaults(); length > l.MaxRequestSize {
		return l.requestTooLarge()
	}
	return nil
}

// CheckFileLength is CheckLength for the declared length of one file.
func (l Limits) CheckFileLength(name string, length int64) error {
	if l = l.WithDefaults(); length > l.MaxFileSize {
		return l.fileTooLarge(name)
	}
	return nil
}

// The refusals name a limit by its config key, which is also its field's name.

func (l Limits) requestTooLarge() error {
	return Errorf(413, "request_too_large", "the request is larger than the limit of %s (max_request_size)",
		formatSize(l.MaxRequestSize))
}

func (l Limits) fileTooLarge(name string) error {
	return Errorf(413, "file_too_large", "the file %q is larger than the limit of %s (max_file_size)",
		name, formatSize(l.MaxFileSize))
}

func (l Limits) tooManyFiles() error {
	return Errorf(413, "too_many_files", "the request has more than the limit of %d files (max_files)", l.MaxFiles)
}

func (l Limits) tooManyFields() error {
	return Errorf(413, "too_many_fields", "the request has more than the limit of %d fields (max_fields)", l.MaxFields)
}

func (l Limits) fieldsTooLarge(why string) error {
	return Errorf(413, "fields_too_large", "the fields are larger than the limit of %s (max_fields_size)%s",
		formatSize(l.MaxFieldsSize), why)
}

func (l Limits) headerTooLarge() error {
	return Errorf(413, "part_header_too_large", "the headers of a part are larger than the limit of %s (max_part_header_size)",
		formatSize(int64(l.MaxPartHeaderSize)))
}

package upload

import "cmp"

// Limits bound a request. A value exactly at a limit is accepted, and a zero
// field means its default.
type Limits struct {
	// MaxRequestSize bounds the body, both as sent and once it is decompressed.
	// Default: 1 GiB, or MaxFileSize and 4 MiB for the rest of the form if that is more.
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
		return l.requestTooLarge("request")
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

func (l Limits) requestTooLarge(what string) error {
	return overLimit("request_too_large", l.MaxRequestSize, "the %s is larger than the limit of %s",
		what, formatSize(l.MaxRequestSize)).WithSetting("max_request_size")
}

func (l Limits) fileTooLarge(name string) error {
	return overLimit("file_too_large", l.MaxFileSize, "the file %q is larger than the limit of %s",
		name, formatSize(l.MaxFileSize)).WithSetting("max_file_size")
}

func (l Limits) tooManyFiles() error {
	return overLimit("too_many_files", int64(l.MaxFiles), "the request has more than the limit of %d files",
		l.MaxFiles).WithSetting("max_files")
}

func (l Limits) tooManyFields() error {
	return overLimit("too_many_fields", int64(l.MaxFields), "the request has more than the limit of %d fields",
		l.MaxFields).WithSetting("max_fields")
}

func (l Limits) fieldsTooLarge(why string) error {
	e := overLimit("fields_too_large", l.MaxFieldsSize, "the fields are larger than the limit of %s",
		formatSize(l.MaxFieldsSize)).WithSetting("max_fields_size")
	e.Detail += why
	return e
}

func (l Limits) headerTooLarge() error {
	limit := int64(l.MaxPartHeaderSize)
	return overLimit("part_header_too_large", limit, "the headers of a part are larger than the limit of %s",
		formatSize(limit)).WithSetting("max_part_header_size")
}

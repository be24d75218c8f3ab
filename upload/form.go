package upload

import (
	"errors"
	"slices"
)

// Form is a parsed request. Close it when the request ends.
type Form struct {
	// Values holds the fields.
	Values Values
	// Files holds the files of every field, in the order sent.
	Files []*File
	// Skipped lists the files that were dropped, and why.
	Skipped []Skipped
	// Stopped is the ErrStopUpload with which a handler ended parsing early, or
	// nil. The form then holds only what was complete before.
	Stopped error
}

// Skipped is a file that was dropped while the request went on.
type Skipped struct {
	Part
	// Reason is the handler's ErrSkipFile, or ErrFileNotKept.
	Reason error
}

// File returns the last file of a field, or nil.
func (f *Form) File(field string) *File {
	for _, file := range slices.Backward(f.Files) {
		if file.Field == field {
			return file
		}
	}
	return nil
}

// FileList returns every file of a field, in order.
func (f *Form) FileList(field string) []*File {
	var files []*File
	for _, file := range f.Files {
		if file.Field == field {
			files = append(files, file)
		}
	}
	return files
}

// Close closes the files, which removes the temporary ones.
func (f *Form) Close() error {
	var errs []error
	for _, file := range f.Files {
		errs = append(errs, file.Close())
	}
	return errors.Join(errs...)
}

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

	// chain waits to be told of the form's end. It is nil once it has been.
	chain *chain
	// failure is why the form can no longer be committed.
	failure error
	closed  bool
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

// Commit has the handlers publish what they kept. Parse calls it, unless
// Options.DeferCommit is set. If it fails, nothing is kept. Further calls return
// the first one's result.
func (f *Form) Commit() (err error) {
	if f.chain == nil {
		return f.failure
	}
	err = ErrPanicked // unless the call below returns
	defer func() {
		if err != nil {
			f.fail(err)
		}
		f.chain = nil
	}()
	return f.chain.commit(f)
}

// Close closes the files, which removes the temporary ones. A form that was not
// committed is taken back.
func (f *Form) Close() error {
	defer f.fail(ErrNotCommitted)
	return f.closeFiles()
}

// fail ends a form that has not been committed, and keeps nothing of it.
func (f *Form) fail(cause error) {
	if c := f.chain; c != nil {
		f.chain, f.failure = nil, cause
		defer func() { _ = f.closeFiles() }() // cause is the error to report
		c.interrupt(cause)
	}
}

func (f *Form) closeFiles() (err error) {
	if f.closed {
		return nil
	}
	f.closed = true
	for _, file := range f.Files {
		err = errors.Join(err, file.Close())
	}
	return err
}

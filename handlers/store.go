package handlers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// Store streams files straight into a storage, and publishes those of a request
// together when its form is committed. A File has its ID at once; it has its
// Key, and can be opened, after the commit.
type Store struct {
	// Storage is where the files go. It is required.
	Storage storage.Storage
	// Key names a file, given the whole form. It is also tried before the file's
	// first byte, with the fields so far, to give the storage a hint; a failure
	// then is ignored. Default: the file's ID.
	Key upload.KeyFunc
	// ID is the ID of the request's first file. Default: a new one, as for the others.
	ID string
	// Owner and Route are recorded with each file.
	Owner, Route string
	// ExpireAfter sets Info.Expires to this long after the commit. Default: never.
	ExpireAfter time.Duration
	// MaxChunkSize is the handler's vote on the size of chunks. Default: 512 KiB.
	MaxChunkSize int
	// BeforeCommit is given the entries of the form's files, in order, even if
	// there are none. It may change their Info, and returns them with its own
	// appended, which are then published and taken back with the files.
	BeforeCommit func(form *upload.Form, entries []*storage.Entry) ([]*storage.Entry, error)
	// OnCleanupError is told of a file that could not be taken back.
	OnCleanupError func(error)

	ctx       context.Context
	began     time.Time
	files     []*storedFile // the last is the one being received
	entries   []*storage.Entry
	published bool
}

// storedFile is a File, its Content and its entry in one allocation.
type storedFile struct {
	store *Store
	file  upload.File
	entry storage.Entry
}

func (f *storedFile) Open() (storage.Reader, error) {
	if f.file.Key == "" {
		return nil, fmt.Errorf("%w: a stored file can be read once its form is committed", upload.ErrNoContent)
	}
	r, _, err := f.store.Storage.Open(context.Background(), f.file.Key)
	return r, err
}

// ChunkSize implements upload.ChunkSizer.
func (s *Store) ChunkSize() int { return cmp.Or(s.MaxChunkSize, 512<<10) }

// HandleRawInput implements upload.RawInputHandler.
func (s *Store) HandleRawInput(ctx context.Context, _ *upload.Request) (*upload.Form, error) {
	s.ctx = ctx
	return nil, nil
}

// NewFile implements upload.FileStarter.
func (s *Store) NewFile(info upload.FileInfo) (err error) {
	f := &storedFile{store: s, file: upload.File{Part: info.Part}}
	if len(s.files) == 0 {
		s.ctx, s.began, f.file.ID = info.Context, time.Now(), s.ID
	}
	if f.file.ID == "" {
		f.file.ID = storage.NewID()
	}
	s.files = append(s.files, f)
	if s.Storage == nil {
		return errors.New("handlers: Store.Storage is nil")
	}
	hint := storage.Hint{Key: s.likelyKey(&f.file, info.Values), Size: max(info.Remaining, 0), Limit: info.Limit}
	w, err := s.Storage.Create(info.Context, hint)
	if err == nil {
		f.entry.Writer = w
	}
	return err
}

// Passive implements upload.Passive.
func (*Store) Passive() bool { return true }

// ReceiveChunk implements upload.Handler.
func (s *Store) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	_, err := s.current().entry.Writer.Write(chunk)
	return nil, err
}

// FileComplete implements upload.Handler.
func (s *Store) FileComplete(size int64) (*upload.File, error) {
	f := s.current()
	if err := f.entry.Writer.Close(); err != nil {
		s.unstage(&f.entry)
		return nil, err
	}
	f.file.Size, f.file.Content = size, f
	return &f.file, nil
}

// AbortFile implements upload.FileAborter.
func (s *Store) AbortFile(error) { s.unstage(&s.current().entry) }

// Commit implements upload.Committer. A file that was removed from the form is
// not published.
func (s *Store) Commit(form *upload.Form) error {
	if err := s.gather(form); err != nil {
		return err
	}
	if len(s.entries) > 0 {
		if err := s.Storage.Commit(s.context(), s.entries...); err != nil {
			return err
		}
	}
	s.published = true
	for _, entry := range s.entries {
		entry.Writer = nil // spent
	}
	for _, f := range s.files {
		f.file.Key = f.entry.Info.Key
		s.unstage(&f.entry)
	}
	return nil
}

// gather sets s.entries to what the commit publishes.
func (s *Store) gather(form *upload.Form) error {
	var expires time.Time
	if s.ExpireAfter > 0 {
		expires = time.Now().Add(s.ExpireAfter).UTC()
	}
	s.entries = make([]*storage.Entry, 0, len(s.files))
	for _, file := range form.Files {
		f, ok := file.Content.(*storedFile)
		if !ok || f.store != s {
			continue
		}
		key, err := s.key(file, form.Values)
		if err != nil {
			return err
		}
		info := file.StorageInfo()
		info.Key, info.Owner, info.Route, info.Expires = key, s.Owner, s.Route, expires
		f.entry.Info = info
		s.entries = append(s.entries, &f.entry)
	}
	if s.BeforeCommit == nil {
		return nil
	}
	own := s.entries
	all, err := s.BeforeCommit(form, slices.Clone(own))
	if s.entries = all; err == nil && !slices.Equal(own, all[:min(len(own), len(all))]) {
		return errors.New("handlers: Store.BeforeCommit must return the entries that it was given, then its own")
	}
	return err
}

// UploadInterrupted implements upload.UploadInterrupter.
func (s *Store) UploadInterrupted(error) {
	// Backwards, so that a record about the files goes before they do.
	for _, entry := range slices.Backward(s.entries) {
		if s.unstage(entry); s.published {
			s.unpublish(entry.Info.Key, entry.Info.ID)
		}
	}
	for _, f := range s.files {
		f.file.Key = ""
		s.unstage(&f.entry)
	}
	s.entries, s.published = nil, false
}

func (s *Store) current() *storedFile { return s.files[len(s.files)-1] }

func (s *Store) context() context.Context {
	if s.ctx == nil {
		return context.Background()
	}
	return s.ctx
}

func (s *Store) key(file *upload.File, values upload.Values) (string, error) {
	if s.Key == nil {
		return file.ID, nil
	}
	return s.Key(upload.KeyInfo{File: file, Values: values, Owner: s.Owner, Time: s.began})
}

// likelyKey returns the key if it can be made already. A KeyFunc that slices a
// checksum panics while there is none; a real fault panics again at the commit.
func (s *Store) likelyKey(file *upload.File, values upload.Values) string {
	if s.Key == nil {
		return file.ID
	}
	defer func() { _ = recover() }()
	key, err := s.key(file, values)
	if err != nil || storage.CheckKey(key) != nil {
		return ""
	}
	return key
}

func (s *Store) unstage(entry *storage.Entry) {
	if entry != nil && entry.Writer != nil {
		s.report(entry.Writer.Abort())
		entry.Writer = nil
	}
}

// unpublish spares another's file that has taken the key, if the storage can tell.
func (s *Store) unpublish(key, id string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(s.context()), time.Minute)
	defer cancel()
	var err error
	if remover, ok := s.Storage.(storage.Remover); ok {
		err = remover.Remove(ctx, key, id)
	} else {
		err = s.Storage.Delete(ctx, key)
	}
	if err != nil && !errors.Is(err, storage.ErrNotFound) {
		s.report(fmt.Errorf("taking back %q: %w", key, err))
	}
}

func (s *Store) report(err error) {
	if err != nil && s.OnCleanupError != nil {
		s.OnCleanupError(err)
	}
}

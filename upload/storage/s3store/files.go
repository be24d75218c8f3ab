package s3store

import (
	"context"
	"errors"
	"fmt"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// Stat returns a published file's Info. An object that another program put
// below files/ is not found.
func (s *Store) Stat(ctx context.Context, key string) (storage.Info, error) {
	_, info, err := s.find(ctx, key)
	return info, err
}

func (s *Store) find(ctx context.Context, key string) (object, storage.Info, error) {
	if err := storage.CheckKey(key); err != nil {
		return object{}, storage.Info{}, err
	}
	o, err := s.bucket.head(ctx, filesDir+key)
	if err != nil {
		return o, storage.Info{}, err
	}
	info, err := s.infoOf(ctx, key, o)
	return o, info, err
}

// infoOf returns the Info of the object at key, if that is a published file.
func (s *Store) infoOf(ctx context.Context, key string, o object) (info storage.Info, err error) {
	hidden := fmt.Errorf("%w: %q", storage.ErrNotFound, key)
	token := o.metadata[tokenField]
	if !storage.IsID(token) {
		return info, hidden
	}
	var r record
	if value := o.metadata[recordField]; value != "" {
		if r, err = parseInline(value); err != nil {
			err = fmt.Errorf("%w, in %s", err, o.name)
		}
	} else {
		r, _, err = load[record](ctx, s.bucket, recordsDir+token)
	}
	if err != nil {
		return info, err
	}
	if r.Info.Key != key {
		return info, hidden
	}
	if r.Commit != "" {
		j, _, err := load[journal](ctx, s.bucket, commitsDir+r.Commit)
		if ignoreNotFound(err) != nil {
			return info, err
		}
		if err == nil && j.State != committed {
			return info, hidden
		}
	}
	if o.size != r.Info.Size {
		return info, fmt.Errorf("%w file: %s has %d bytes in place of %d", storage.ErrDamaged, o.name, o.size, r.Info.Size)
	}
	return r.Info, nil
}

func load[T document](ctx context.Context, b *bucket, name string) (doc T, etag string, err error) {
	data, etag, err := b.read(ctx, name)
	if err != nil {
		return doc, "", err
	}
	if doc, err = decode[T](data); err != nil {
		err = fmt.Errorf("%w, in %s", err, name)
	}
	return doc, etag, err
}

// Open returns a published file's bytes and Info. The Reader works until ctx
// ends. It streams one GET from the start, and asks for a range after a Seek.
func (s *Store) Open(ctx context.Context, key string) (storage.Reader, storage.Info, error) {
	if err := storage.CheckKey(key); err != nil {
		return nil, storage.Info{}, err
	}
	body, o, err := s.bucket.get(ctx, filesDir+key, "", 0, 0)
	if err != nil {
		return nil, storage.Info{}, err
	}
	info, err := s.infoOf(ctx, key, o)
	if err != nil {
		body.Close()
		return nil, info, err
	}
	return &reader{stream: stream{ctx: ctx, bucket: s.bucket, name: o.name, etag: o.etag, end: info.Size, body: body}}, info, nil
}

// Delete removes a published file, also a damaged one.
func (s *Store) Delete(ctx context.Context, key string) error {
	o, _, err := s.find(ctx, key)
	if err != nil && !errors.Is(err, storage.ErrDamaged) {
		return err
	}
	if o.metadata[recordField] != "" {
		return s.bucket.remove(ctx, o.name, o.etag)
	}
	// With a journal, Sweep finds the record should this process die first.
	token, name := o.metadata[tokenField], commitsDir+storage.NewID()
	if err := s.bucket.write(ctx, name, encode(journal{State: aborted, Files: []placed{{key, token}}})); err != nil {
		return err
	}
	if err := s.bucket.remove(ctx, o.name, o.etag); err != nil {
		return err
	}
	if s.bucket.remove(ctx, recordsDir+token, "") == nil {
		_ = s.bucket.remove(ctx, name, "")
	}
	return nil
}

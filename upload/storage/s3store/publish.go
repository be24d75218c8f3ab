package s3store

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// copyPartSize is the least part size of a copy within the server. Tests lower it.
var copyPartSize int64 = 64 * mib

// file is one entry of a commit.
type file struct {
	*writer
	info   storage.Info
	wanted string // the key that was asked for
	// content is the whole file, if it has no multipart upload.
	content   *content
	published bool
}

func (f *file) seal(ctx context.Context) error {
	if err := f.close(ctx); err != nil || f.multipart != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.content = f.detach()
	return f.err()
}

// fitsOnePut holds under any key that the file may end up with.
func (f *file) fitsOnePut() bool {
	r := record{Info: f.info}
	r.Info.Key += "_12345678"
	_, fits := r.inline()
	return f.content != nil && fits
}

// publish tries the file's key. If that is taken, it picks the next one to try.
func (f *file) publish(ctx context.Context, commit string) (err error) {
	r := record{Info: f.info, Commit: commit}
	if holder, ok := f.store.reserved.Load(f.info.Key); ok && holder != f.writer {
		err = errPrecondition
	} else if f.content != nil {
		err = f.put(ctx, r)
	} else {
		err = f.assemble(ctx, r)
	}
	if errors.Is(err, errPrecondition) {
		f.info.Key = storage.FreshKey(f.wanted)
		return nil
	}
	if _, code := answer(err); code == codeParentIsFile && (f.content != nil || f.completed) {
		return f.avoidParent(ctx, err)
	}
	f.published = err == nil
	return err
}

// avoidParent renames the directory of the key that is a file, for a server on a
// file system, which cannot hold both "a" and "a/b".
func (f *file) avoidParent(ctx context.Context, cause error) error {
	key := f.info.Key
	for dir := path.Dir(key); dir != "."; dir = path.Dir(dir) {
		_, err := f.store.bucket.head(ctx, filesDir+dir)
		if err == nil {
			f.wanted = storage.FreshKey(dir) + key[len(dir):]
			f.info.Key = f.wanted
			return storage.CheckKey(f.wanted)
		}
		if ignoreNotFound(err) != nil {
			return err
		}
	}
	return cause
}

// describe returns the headers of a new object, and writes r if it does not fit in them.
func (f *file) describe(ctx context.Context, r record) (headers, error) {
	h := headers{
		contentType: plainHeader(r.Info.ContentType), encoding: plainHeader(r.Info.Encoding),
		metadata: map[string]string{tokenField: f.token},
	}
	if value, fits := r.inline(); fits {
		h.metadata[recordField] = value
		return h, nil
	}
	return h, f.store.bucket.write(ctx, recordsDir+f.token, encode(r))
}

// plainHeader returns value if any server signs and stores it as it is.
func plainHeader(value string) string {
	const maxLength = 128
	if len(value) > maxLength || strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r > '~' }) {
		return ""
	}
	return strings.Join(strings.Fields(value), " ")
}

func (f *file) put(ctx context.Context, r record) error {
	h, err := f.describe(ctx, r)
	if err != nil {
		return err
	}
	return f.store.bucket.create(ctx, filesDir+r.Info.Key, f.content, h)
}

// assemble completes the multipart upload, and copies the result if that is not
// where the file belongs. An object in files/ stays hidden until a record names
// its key.
func (f *file) assemble(ctx context.Context, r record) error {
	b := f.store.bucket
	inPlace := f.reserved == r.Info.Key
	if inPlace {
		if err := b.write(ctx, recordsDir+f.token, encode(r)); err != nil {
			return err
		}
	}
	if !f.completed {
		f.completing = true
		err := f.multipart.complete(ctx, f.length)
		if errors.Is(err, errPrecondition) {
			return fmt.Errorf("%w: another writer took the key %q during the upload; send the file again",
				storage.ErrUnavailable, f.reserved)
		}
		if err != nil {
			return err
		}
		f.completed = true
	}
	if inPlace {
		return nil
	}
	if err := f.copy(ctx, r); err != nil || f.reserved == "" {
		return err
	}
	return b.remove(ctx, f.multipart.name, "")
}

// copy uses parts, as few stores make CopyObject conditional, and none beyond 5 GiB.
func (f *file) copy(ctx context.Context, r record) error {
	b, name := f.store.bucket, filesDir+r.Info.Key
	if _, err := b.head(ctx, name); err == nil {
		return errPrecondition // found out before the work of copying
	} else if ignoreNotFound(err) != nil {
		return err
	}
	h, err := f.describe(ctx, r)
	if err != nil {
		return err
	}
	m, err := b.startMultipart(ctx, name, h, unchecked)
	if err != nil {
		return err
	}
	f.store.lease.hold(m.id)
	defer f.store.lease.drop(m.id)

	size := planParts(copyPartSize, storage.Hint{Limit: f.length})
	err = each(ctx, partsInFlight, int(ceilDiv(f.length, size)), func(n int) error {
		if f.length <= size {
			return m.copy(ctx, n, f.multipart.name, 0, 0)
		}
		return m.copy(ctx, n, f.multipart.name, int64(n)*size, min(int64(n+1)*size, f.length))
	})
	if err == nil {
		err = m.complete(ctx, f.length)
	}
	if err != nil {
		cleanup, cancel := detached(ctx)
		defer cancel()
		_ = m.abort(cleanup) // or Sweep will
	}
	return err
}

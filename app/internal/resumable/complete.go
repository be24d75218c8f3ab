package resumable

import (
	"errors"
	"path"
	"strings"

	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// complete takes an upload that has all its bytes to its ending, from wherever
// an earlier request was cut off. Each step is durable before the next:
//
//	run the chain, record the key, publish, confirm the key, deliver, record the ending
//
// It does not yield the lock, or a client that asks again would start it over.
func (x *exchange) complete() error {
	if !x.whole() || x.state.ended() || x.state.isPartial() {
		return nil
	}
	info, err := x.stored()
	if err != nil {
		return err
	}
	if info != nil {
		form, err := x.recall(info)
		if err != nil {
			return err
		}
		return x.conclude(form, nil)
	}

	if _, err := x.hold(x.state.Length); err != nil {
		return x.conclude(nil, err)
	}
	form, err := x.newChain().parseStored()
	if form != nil {
		defer form.Close()
	}
	if err == nil {
		err = x.publish(form)
	}
	return x.conclude(form, err)
}

// publish validates the form and commits it.
func (x *exchange) publish(form *upload.Form) error {
	x.state.File = nil
	if err := x.Commit(form); err != nil || x.state.File == nil {
		return err
	}
	return x.confirm(form.Files[0].Key)
}

// confirm records the key that the file got. If another holder has meanwhile
// made an attempt of its own, or removed the upload, this file is one too many.
func (x *exchange) confirm(key string) error {
	mine := x.state.File
	mine.Key, mine.Confirmed = key, true
	err := x.checkpoint()
	if !errors.Is(err, errTaken) {
		return err
	}
	now := x.other(x.id)
	defer now.close()
	unknown := now.load()
	theirs := now.state.File
	if errors.Is(unknown, errNotFound) ||
		theirs != nil && theirs.Attempt != mine.Attempt && (!theirs.Confirmed || theirs.Key != key) {
		x.report(x.deleteFile(key))
	}
	return err
}

// conclude delivers a published form, unless err says why there is none, and
// records the ending. A failure that may pass leaves the upload as it is.
func (x *exchange) conclude(form *upload.Form, err error) error {
	if err == nil && x.Deliver != nil {
		if err = x.Deliver(x.ctx, form); err != nil && x.state.File != nil && !errors.Is(err, ErrUndecided) {
			if err := x.deleteFile(x.state.File.Key); err != nil {
				return err
			}
			x.refund()
		}
	}
	ending := x.state
	switch {
	case err == nil:
		x.state.Done = true
	case isRefusal(err):
		e := upload.AsError(err)
		x.state.File, x.state.Refusal = nil, &refusal{Status: e.Status, Code: e.Code, Detail: e.Detail}
	default:
		return err
	}
	if unsaved := x.recordEnding(); unsaved != nil {
		x.state = ending
		return unsaved
	}
	return err
}

// recordEnding frees the upload's bytes and settles its quota. It settles after a
// failure too: the write may have taken effect, and then nobody else would.
func (x *exchange) recordEnding() error {
	err := x.store(x.partial.Release)
	if !errors.Is(err, errTaken) {
		x.settle(x.state.File != nil)
	}
	return err
}

// stored returns the file that an attempt has published, or nil.
func (x *exchange) stored() (*storage.Info, error) {
	file := x.state.File
	if file == nil {
		return nil, nil
	}
	switch info, err := x.Storage.Stat(x.ctx, file.Key); {
	case err == nil && info.ID == x.id:
		return &info, nil
	case errors.Is(err, storage.ErrInvalidKey):
		return nil, nil
	case err != nil && !errors.Is(err, storage.ErrNotFound):
		return nil, err
	case file.Confirmed, err != nil && strings.Contains(file.Key, x.id):
		return nil, nil
	}
	// The key may have been taken, and the file given a fresh one beside it.
	dir, _ := path.Split(file.Key)
	for info, err := range x.Storage.List(x.ctx, strings.TrimSuffix(dir, "/")) {
		if err != nil {
			return nil, err
		} else if info.ID == x.id {
			return &info, nil
		}
	}
	return nil, nil
}

// recall makes the form again for a file that is published already.
func (x *exchange) recall(info *storage.Info) (*upload.Form, error) {
	part, fields, err := x.describe()
	if err != nil {
		return nil, err
	}
	file := &upload.File{Part: part, ID: info.ID, Key: info.Key, Size: info.Size, Content: storedFile{x, info.Key}}
	file.ContentType = info.ContentType
	file.Attributes = upload.Attributes{
		DetectedType: x.state.File.DetectedType, Encoding: info.Encoding, DecodedSize: info.DecodedSize, Checksums: info.Checksums,
	}
	return &upload.Form{Values: fields, Files: []*upload.File{file}}, x.confirm(info.Key)
}

// deleteFile removes the upload's file, unless its key is another's by now.
func (x *exchange) deleteFile(key string) error {
	info, err := x.Storage.Stat(x.ctx, key)
	if err == nil && info.ID == x.id {
		err = x.Storage.Delete(x.ctx, key)
	}
	if err != nil && !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	return nil
}

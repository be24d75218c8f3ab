package handlers

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/sluice-gateway/sluice/upload"
)

// Account is one owner's allowance of bytes, which their requests share.
type Account interface {
	// Reserve takes n more bytes, or none and fails: with a 413 *upload.Error if
	// they do not fit. It is called for each chunk, so a remote Account should
	// fetch its allowance in larger steps.
	Reserve(ctx context.Context, n int64) error
	// Release gives back n reserved bytes. Its context is never cancelled.
	Release(ctx context.Context, n int64)
}

// Quota refuses an upload with a 413 as soon as it passes a bound. It counts the
// bytes that it receives, and gives back those of files that are not kept.
type Quota struct {
	// File bounds one file, and Request the files of the request together.
	// Default: no bound.
	File, Request int64
	// Owner is charged for the files, and stays charged for those of a committed
	// form. Default: nobody.
	Owner Account

	ctx     context.Context
	total   int64
	charges []charge // the last is for the file being received
}

type charge struct {
	fileName
	size int64
}

type fileName struct{ field, name string }

// NewFile implements upload.FileStarter.
func (q *Quota) NewFile(info upload.FileInfo) error {
	q.ctx = info.Context
	q.charges = append(q.charges, charge{fileName: fileName{info.Field, info.Name}})
	return nil
}

// Passive implements upload.Passive.
func (*Quota) Passive() bool { return true }

// ReceiveChunk implements upload.Handler.
func (q *Quota) ReceiveChunk(chunk []byte, start int64) ([]byte, error) {
	n := int64(len(chunk))
	switch {
	case q.File > 0 && start+n > q.File:
		return nil, overQuota("file", q.File)
	case q.Request > 0 && q.total+n > q.Request:
		return nil, overQuota("request", q.Request)
	case q.Owner != nil:
		if err := q.Owner.Reserve(q.ctx, n); err != nil {
			return nil, err
		}
	}
	q.total += n
	q.charges[len(q.charges)-1].size += n
	return chunk, nil
}

func overQuota(what string, limit int64) error {
	return upload.TooLarge(what, limit).WithSetting("quota." + what)
}

// FileComplete implements upload.Handler.
func (*Quota) FileComplete(int64) (*upload.File, error) { return nil, nil }

// AbortFile implements upload.FileAborter.
func (q *Quota) AbortFile(cause error) {
	if !errors.Is(cause, upload.ErrFileTaken) {
		q.refund(&q.charges[len(q.charges)-1])
	}
}

// UploadComplete implements upload.UploadCompleter. It gives back the bytes of
// files that a later handler dropped after this one had seen them complete.
func (q *Quota) UploadComplete(form *upload.Form) error {
	if form.Stopped != nil && len(q.charges) > len(form.Files)+len(form.Skipped) {
		q.refund(&q.charges[len(q.charges)-1])
	}
	if q.Owner == nil || len(form.Skipped) == 0 {
		return nil
	}
	skipped, kept := map[fileName]int{}, map[charge]int{}
	for _, s := range form.Skipped {
		skipped[fileName{s.Field, s.Name}]++
	}
	for _, f := range form.Files {
		kept[charge{fileName{f.Field, f.Name}, f.SentSize()}]++
	}
	// Where namesakes cannot be told apart by size, the smallest is given back.
	slices.SortFunc(q.charges, func(a, b charge) int { return cmp.Compare(a.size, b.size) })
	for i, c := range q.charges {
		if kept[c] > 0 {
			kept[c]--
		} else if skipped[c.fileName] > 0 {
			skipped[c.fileName]--
			q.refund(&q.charges[i])
		}
	}
	return nil
}

// UploadInterrupted implements upload.UploadInterrupter.
func (q *Quota) UploadInterrupted(error) {
	q.refund(&charge{size: q.total})
	q.charges = nil
}

func (q *Quota) refund(c *charge) {
	if q.Owner != nil && c.size > 0 {
		q.Owner.Release(context.WithoutCancel(q.ctx), c.size)
	}
	q.total -= c.size
	c.size = 0
}

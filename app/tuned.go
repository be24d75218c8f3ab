package app

import (
	"context"
	"time"

	"github.com/sluice-gateway/sluice/upload"
)

// tuned is a handler whose vote the config has replaced, or whose calls are
// timed. It passes on every optional call that the handler takes.
type tuned struct {
	upload.Handler
	name    string
	vote    int
	observe func(string, time.Duration)
}

func (t *tuned) begin() (began time.Time) {
	if t.observe != nil {
		began = time.Now()
	}
	return began
}

func (t *tuned) end(began time.Time) {
	if t.observe != nil {
		t.observe(t.name, time.Since(began))
	}
}

func (t *tuned) ChunkSize() int {
	if h, ok := t.Handler.(upload.ChunkSizer); ok && t.vote == 0 {
		return h.ChunkSize()
	}
	return t.vote
}

func (t *tuned) ReceiveChunk(chunk []byte, start int64) ([]byte, error) {
	defer t.end(t.begin())
	return t.Handler.ReceiveChunk(chunk, start)
}

func (t *tuned) FileComplete(size int64) (*upload.File, error) {
	defer t.end(t.begin())
	return t.Handler.FileComplete(size)
}

func (t *tuned) HandleRawInput(ctx context.Context, req *upload.Request) (*upload.Form, error) {
	if h, ok := t.Handler.(upload.RawInputHandler); ok {
		return h.HandleRawInput(ctx, req)
	}
	return nil, nil
}

func (t *tuned) NewFile(info upload.FileInfo) error {
	if h, ok := t.Handler.(upload.FileStarter); ok {
		defer t.end(t.begin())
		return h.NewFile(info)
	}
	return nil
}

func (t *tuned) Flush() ([]byte, error) {
	if h, ok := t.Handler.(upload.Flusher); ok {
		defer t.end(t.begin())
		return h.Flush()
	}
	return nil, nil
}

func (t *tuned) AbortFile(cause error) {
	if h, ok := t.Handler.(upload.FileAborter); ok {
		h.AbortFile(cause)
	}
}

func (t *tuned) UploadComplete(form *upload.Form) error {
	if h, ok := t.Handler.(upload.UploadCompleter); ok {
		defer t.end(t.begin())
		return h.UploadComplete(form)
	}
	return nil
}

func (t *tuned) Commit(form *upload.Form) error {
	if h, ok := t.Handler.(upload.Committer); ok {
		defer t.end(t.begin())
		return h.Commit(form)
	}
	return nil
}

func (t *tuned) UploadInterrupted(cause error) {
	if h, ok := t.Handler.(upload.UploadInterrupter); ok {
		h.UploadInterrupted(cause)
	}
}

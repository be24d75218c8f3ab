// Package uploadlog is an upload handler that logs what becomes of each file.
package uploadlog

import (
	"errors"
	"time"

	"github.com/rs/zerolog"

	"github.com/sluice-gateway/sluice/upload"
)

// Handler logs each file's start at debug level; each file that was received or
// skipped at info level, once the form is read; and a request that was stopped or
// failed at warn level, or error level if the server is at fault. It logs no
// field's value. A Handler serves one request.
type Handler struct {
	// Logger takes the lines. The zero Logger drops them.
	Logger zerolog.Logger

	began       time.Time
	field, name string
	received    int64
}

// NewFile implements upload.FileStarter.
func (h *Handler) NewFile(info upload.FileInfo) error {
	if h.began.IsZero() {
		h.began = time.Now()
	}
	h.field, h.name, h.received = info.Field, info.Name, 0
	h.Logger.Debug().Str("field", info.Field).Str("name", info.Name).Str("content_type", info.ContentType).Msg("file started")
	return nil
}

// Passive implements upload.Passive.
func (*Handler) Passive() bool { return true }

// ReceiveChunk implements upload.Handler.
func (h *Handler) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	h.received += int64(len(chunk))
	return chunk, nil
}

// FileComplete implements upload.Handler.
func (*Handler) FileComplete(int64) (*upload.File, error) { return nil, nil }

// UploadComplete implements upload.UploadCompleter.
func (h *Handler) UploadComplete(form *upload.Form) error {
	for _, f := range form.Files {
		line := h.Logger.Info().Str("field", f.Field).Str("name", f.Name).Str("content_type", f.MediaType()).Int64("size", f.SentSize())
		if f.ID != "" {
			line = line.Str("file_id", f.ID)
		}
		line.Msg("file received")
	}
	for _, s := range form.Skipped {
		h.Logger.Info().Str("field", s.Field).Str("name", s.Name).AnErr("reason", s.Reason).Msg("file skipped")
	}
	if form.Stopped != nil {
		h.Logger.Warn().AnErr("reason", form.Stopped).Msg("upload stopped")
	}
	return nil
}

// UploadInterrupted implements upload.UploadInterrupter.
func (h *Handler) UploadInterrupted(cause error) {
	level := zerolog.WarnLevel
	if e := upload.AsError(cause); e != nil && e.Status >= 500 && !errors.Is(cause, upload.ErrNotCommitted) {
		level = zerolog.ErrorLevel
	}
	line := h.Logger.WithLevel(level).Err(cause)
	if !h.began.IsZero() {
		line = line.Str("field", h.field).Str("name", h.name).Int64("received", h.received).Dur("elapsed", time.Since(h.began))
	}
	line.Msg("upload failed")
}

// Package sniff is an upload handler that tells a file's type from its first
// bytes, and refuses the types that are not wanted.
package sniff

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gabriel-vasile/mimetype"

	"github.com/sluice-gateway/sluice/internal/mediatype"
	"github.com/sluice-gateway/sluice/upload"
)

// headSize is how much of a file mimetype looks at.
const headSize = 4096

// Handler sets Attributes.DetectedType from a file's first 4 KiB, however they
// were cut, and refuses an unwanted type with a 415. It holds those bytes back
// until it has decided, so no later handler sees any of a refused file. An empty
// file is text/plain. A Handler serves one request.
type Handler struct {
	// Allow lists the media types, or patterns such as image/*, that pass.
	// Default: all.
	Allow []string
	// Deny lists those that do not, even if allowed. A type named here also covers
	// the formats built on it: application/zip covers JAR and DOCX files.
	Deny []string

	name       string
	attributes *upload.Attributes
	head       []byte
	decided    bool
	bypassed   bool
}

// Check returns an error for an entry of Allow or Deny that is not a media type
// or a pattern, so that a server can refuse to start with it.
func (h *Handler) Check() error {
	for _, list := range [...][]string{h.Allow, h.Deny} {
		for _, pattern := range list {
			if err := mediatype.Check(pattern); err != nil {
				return fmt.Errorf("sniff: %w", err)
			}
		}
	}
	return nil
}

// NewFile implements upload.FileStarter.
func (h *Handler) NewFile(info upload.FileInfo) error {
	h.name, h.attributes, h.head, h.decided = info.Name, info.Attributes, nil, false
	return h.Check() // a mistyped Deny would let everything pass
}

// ReceiveChunk implements upload.Handler.
func (h *Handler) ReceiveChunk(chunk []byte, start int64) ([]byte, error) {
	if h.decided {
		return chunk, nil
	}
	if start > 0 || len(chunk) < headSize {
		if h.head = append(h.head, chunk...); len(h.head) < headSize {
			return nil, nil
		}
		chunk = h.head
	}
	return h.decide(chunk)
}

// Flush implements upload.Flusher: it decides on a file shorter than 4 KiB.
func (h *Handler) Flush() ([]byte, error) {
	if h.decided {
		return nil, nil
	}
	return h.decide(h.head)
}

// FileComplete implements upload.Handler.
func (*Handler) FileComplete(int64) (*upload.File, error) { return nil, nil }

// AbortFile implements upload.FileAborter.
func (h *Handler) AbortFile(cause error) {
	h.bypassed = h.bypassed || errors.Is(cause, upload.ErrFileTaken)
}

// UploadComplete implements upload.UploadCompleter. It refuses a form with a
// file that an earlier handler kept from it.
func (h *Handler) UploadComplete(*upload.Form) error {
	if h.bypassed {
		return errors.New("sniff: a file was not checked: sniff must come before the handler that keeps the bytes")
	}
	return nil
}

// decide returns the file's first bytes if they may pass.
func (h *Handler) decide(first []byte) ([]byte, error) {
	h.head, h.decided = nil, true
	found := mimetype.Detect(first[:min(len(first), headSize)])
	name := mediatype.Bare(found.String())
	switch {
	case h.denies(found):
		return nil, upload.Errorf(415, "type_not_allowed", "the content of %q is %s, which is refused (sniff.deny)", h.name, name)
	case len(h.Allow) > 0 && !listed(h.Allow, found):
		return nil, upload.Errorf(415, "type_not_allowed", "the content of %q is %s, not one of %s (sniff.allow)",
			h.name, name, strings.Join(h.Allow, ", "))
	}
	h.attributes.DetectedType = name
	return first, nil
}

func (h *Handler) denies(found *mimetype.MIME) bool {
	if listed(h.Deny, found) {
		return true
	}
	// Every format is built on bytes, and many on text: those two cover only themselves.
	for base := found.Parent(); base != nil && base.Parent() != nil; base = base.Parent() {
		if slices.ContainsFunc(h.Deny, base.Is) && !base.Is("text/plain") {
			return true
		}
	}
	return false
}

// listed also knows a type's other names, such as application/x-gzip.
func listed(patterns []string, found *mimetype.MIME) bool {
	return mediatype.MatchAny(patterns, found.String()) || slices.ContainsFunc(patterns, found.Is)
}

package storage

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"path"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Bounds on a key, in bytes. They leave a store room for a prefix and a suffix
// within the 255 of a file name and the 1,024 of an S3 key.
const (
	MaxKeyLength     = 768
	MaxSegmentLength = 240
)

const idBytes = 16

// NewID returns 128 random bits as 32 lower-case hex digits.
func NewID() string {
	var b [idBytes]byte
	_, _ = rand.Read(b[:]) // never fails
	return hex.EncodeToString(b[:])
}

// IsID reports whether s has the form that NewID returns.
func IsID(s string) bool {
	return len(s) == 2*idBytes && !strings.ContainsFunc(s, func(r rune) bool {
		return (r < '0' || r > '9') && (r < 'a' || r > 'f')
	})
}

// CheckKey returns an ErrInvalidKey that says what is wrong with key, or nil.
// A key is UTF-8 without control characters or backslashes, in slash-separated
// segments of which none is empty, "." or "..".
func CheckKey(key string) error {
	fail := func(why string) error { return fmt.Errorf("%w: %q %s", ErrInvalidKey, key, why) }
	if len(key) > MaxKeyLength {
		return fail(fmt.Sprintf("is longer than %d bytes", MaxKeyLength))
	}
	if !utf8.ValidString(key) || strings.ContainsFunc(key, func(r rune) bool { return r == '\\' || unicode.IsControl(r) }) {
		return fail("holds a control character, a backslash or invalid UTF-8")
	}
	for segment := range strings.SplitSeq(key, "/") {
		if segment == "" || segment == "." || segment == ".." {
			return fail(`has an empty, "." or ".." segment`)
		}
		if len(segment) > MaxSegmentLength {
			return fail(fmt.Sprintf("has a segment longer than %d bytes", MaxSegmentLength))
		}
	}
	return nil
}

// FreshKey returns key with a random suffix before its extension, for a key
// that is taken: "a/b.txt" becomes "a/b_1f0c9a7e.txt". The name is cut where the
// suffix would carry it past a key's bounds.
func FreshKey(key string) string {
	dir, name := path.Split(key)
	suffix := "_" + NewID()[:8]
	room := min(MaxSegmentLength, MaxKeyLength-len(dir)) - len(suffix)
	ext := path.Ext(name)
	if strings.HasSuffix(strings.TrimSuffix(name, ext), ".tar") {
		ext = ".tar" + ext
	}
	if ext == name || len(ext) > room {
		ext = ""
	}
	stem := strings.TrimSuffix(name, ext)
	if keep := max(room-len(ext), 0); len(stem) > keep {
		stem = strings.ToValidUTF8(stem[:keep], "")
	}
	return dir + stem + suffix + ext
}

package upload

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The most bytes that an extension, with its dot, and an owner take in a key.
const (
	maxKeyExt   = 17
	maxKeyOwner = 64
)

const lowerAlnum = "abcdefghijklmnopqrstuvwxyz0123456789"

// unsafeInKey reports whether some file system forbids r in a name, or r can
// disguise a name.
func unsafeInKey(r rune) bool {
	if r < utf8.RuneSelf {
		return r < ' ' || r == 0x7f || strings.IndexByte(`/\:*?"<>|`, byte(r)) >= 0
	}
	return r == utf8.RuneError || unicode.IsControl(r) || unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// safeKeyText returns s as part of one segment: never empty, at most width
// bytes, and with no dot or blank at either end.
func safeKeyText(s string, width int) string {
	s = strings.Map(func(r rune) rune {
		if unsafeInKey(r) {
			return '_'
		}
		return r
	}, s)
	// HFS+ ignores some invisible characters, which would uncover a dot after them.
	if r, n := utf8.DecodeRuneInString(s); n == 0 || r == '.' || r == ' ' || unicode.Is(unicode.Cf, r) {
		s = "_" + s[n:]
	}
	if len(s) > width {
		s = strings.ToValidUTF8(s[:width], "")
	}
	return safeEnding(s)
}

// safeEnding replaces a last dot or blank, which Windows would drop.
func safeEnding(s string) string {
	if strings.HasSuffix(s, ".") || strings.HasSuffix(s, " ") {
		return s[:len(s)-1] + "_"
	}
	return s
}

// safeKeyName is safeKeyText that keeps the extension of a name that it cuts.
func safeKeyName(name string, width int) string {
	if stem, ext := splitExt(name); len(name) > width && len(ext)+utf8.UTFMax <= width {
		return safeKeyText(stem, width-len(ext)) + ext
	}
	return safeKeyText(name, width)
}

// splitExt cuts a name before its extension: a last dot, not the name's first
// character, and a few ASCII letters, digits, hyphens or underscores.
func splitExt(name string) (stem, ext string) {
	const allowed = lowerAlnum + "ABCDEFGHIJKLMNOPQRSTUVWXYZ-_"
	dot := strings.LastIndexByte(name, '.')
	if dot <= 0 || dot == len(name)-1 || len(name)-dot > maxKeyExt || strings.Trim(name[dot+1:], allowed) != "" {
		return name, ""
	}
	return name[:dot], name[dot:]
}

// isDeviceName reports whether Windows takes a segment for a device, as it does
// "nul" and "COM1.txt".
func isDeviceName(segment string) bool {
	stem, _, _ := strings.Cut(segment, ".")
	if stem = strings.TrimRight(stem, " "); len(stem) > len("CONOUT$") {
		return false
	}
	switch stem = strings.ToUpper(stem); stem {
	case "CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$":
		return true
	}
	return (strings.HasPrefix(stem, "COM") || strings.HasPrefix(stem, "LPT")) &&
		utf8.RuneCountInString(stem) == 4 && strings.Contains("0123456789¹²³", stem[3:])
}

// shardKeyText picks one of 65,536 directories. It hashes the ID, which may begin
// with the time or be the caller's own.
func shardKeyText(id string) string {
	sum := sha256.Sum256([]byte(id))
	return hex.EncodeToString(sum[:1]) + "/" + hex.EncodeToString(sum[1:2])
}

// ownerKeyText gives each owner a text of its own, even on a file system that
// ignores letter case. A plain owner stands for itself. Any other gets a hash
// after a tilde, and a plain one neither holds a tilde nor starts with "_".
func ownerKeyText(owner string) string {
	if owner == "" {
		return "_anonymous"
	}
	if len(owner) <= maxKeyOwner && strings.IndexByte(lowerAlnum, owner[0]) >= 0 && !strings.HasSuffix(owner, ".") &&
		strings.Trim(owner, lowerAlnum+"._@-") == "" && !isDeviceName(owner) {
		return owner
	}
	sum := sha256.Sum256([]byte(owner))
	hash := "~" + hex.EncodeToString(sum[:16])
	return safeKeyText(owner, maxKeyOwner-len(hash)) + hash
}

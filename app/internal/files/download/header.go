package download

import (
	"fmt"
	"mime"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// presentation is what a browser is told to do with a file.
type presentation struct{ contentType, disposition, policy string }

const (
	// sealed lets a file neither load nor run anything.
	sealed = "default-src 'none'; sandbox"
	// viewer is for the document that a browser builds around a picture or a recording.
	// That loads the file again, which a player can do only from the file's origin.
	viewer = "default-src 'none'; img-src 'self'; media-src 'self'; style-src 'unsafe-inline'; sandbox allow-same-origin"
)

func present(info storage.Info, inline bool) presentation {
	contentType := passiveType(info.ContentType)
	if inline && showable(contentType) {
		return presentation{contentType, disposition("inline", info.Name), viewer}
	}
	return presentation{contentType, disposition("attachment", info.Name), sealed}
}

// showable reports whether a passive type is that of a picture, a recording or
// plain text. A playlist is none, since it makes a player fetch other addresses.
func showable(contentType string) bool {
	mediaType, _, _ := strings.Cut(contentType, ";")
	switch top, sub, _ := strings.Cut(mediaType, "/"); top {
	case "image", "audio", "video":
		return !containsAny(sub, "svg", "mpegurl", "scpls")
	}
	return mediaType == "text/plain"
}

// isActive reports whether a browser would render a type as a document or load it
// as code. Content-Disposition does not stop a script element, a style sheet or a worker.
func isActive(mediaType string) bool {
	return containsAny(mediaType, "html", "/xml", "+xml", "xsl", "script", "wasm", "flash", "cache-manifest", "*", "unknown") ||
		strings.HasSuffix(mediaType, "/css") || strings.HasPrefix(mediaType, "multipart/") || strings.HasPrefix(mediaType, "message/")
}

func containsAny(s string, parts ...string) bool {
	return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(s, part) })
}

func cacheControl(public bool, maxAge time.Duration) string {
	scope := "private"
	if public {
		scope = "public"
	}
	if maxAge < time.Second {
		return scope + ", no-cache"
	}
	return scope + ", max-age=" + strconv.FormatInt(int64(maxAge/time.Second), 10)
}

// passiveType returns the declared media type if that is well-formed and harmless.
func passiveType(declared string) string {
	mediaType, params, err := mime.ParseMediaType(declared)
	if err != nil || !strings.Contains(mediaType, "/") || isActive(mediaType) {
		return "application/octet-stream"
	}
	if charset := params["charset"]; charset != "" {
		return mime.FormatMediaType(mediaType, map[string]string{"charset": charset})
	}
	return mediaType
}

// disposition returns the Content-Disposition of RFC 6266: a name in plain ASCII for
// every client, and the exact one beside it where they differ.
func disposition(kind, name string) string {
	name = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || r == '/' || r == '\\' {
			return '_'
		}
		return r
	}, name)
	if name == "" {
		return kind
	}
	fallback := strings.Map(func(r rune) rune {
		switch {
		case unicode.Is(unicode.Mn, r):
			return -1 // the accent of a letter
		case r > '~' || r == '"' || r == '%': // some clients decode %XX, and few an escaped quote
			return '_'
		}
		return r
	}, norm.NFD.String(name))
	header := kind + `; filename="` + fallback + `"`
	if fallback != name {
		header += "; filename*=UTF-8''" + percentEncode(name)
	}
	return header
}

// percentEncode writes the value-chars of RFC 8187.
func percentEncode(s string) string {
	var b strings.Builder
	for _, c := range []byte(s) {
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || strings.IndexByte("-._~", c) >= 0 {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "%%%02X", c)
		}
	}
	return b.String()
}

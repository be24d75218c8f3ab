package auth

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/internal/mediatype"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// Grant is who a request is from, and how its credentials narrow the route's
// policy. A zero field narrows nothing.
type Grant struct {
	// Owner is empty on an anonymous route, and with FileOwner.
	Owner string
	// FileOwner is set by a download token: the request stands for the owner of
	// Request.FileID, whoever that is.
	FileOwner bool
	// MaxSize bounds each file.
	MaxSize int64
	// Types are the allowed media types or patterns, in lower case.
	Types []string
	// KeyPrefix goes before each file's key, with a slash between. It has no
	// slash at either end.
	KeyPrefix string
}

// Owns reports whether the request may act on something of owner's.
func (g Grant) Owns(owner string) bool { return g.FileOwner || g.Owner == owner }

// The names of the narrowing claims, which the application's answer shares.
const (
	claimMaxSize   = "max_size"
	claimTypes     = "types"
	claimKeyPrefix = "key_prefix"
)

const (
	maxOwner = 256
	// maxKeyPrefix leaves most of a key's length to the route's pattern.
	maxKeyPrefix = 256
)

// readGrant returns the Grant in decoded JSON whose numbers are json.Number. A
// claim that is present must be well formed, null included: to ignore it would
// allow more than its issuer meant.
func readGrant(claims map[string]any, ownerClaim string) (Grant, error) {
	var g Grant
	g.Owner, _ = claims[ownerClaim].(string)
	// An integer keeps its digits, however many. One in another spelling may have been rounded.
	if n, ok := claims[ownerClaim].(json.Number); ok && !strings.ContainsAny(string(n), ".eE") {
		g.Owner = string(n)
	}
	if !isOwner(g.Owner) {
		return Grant{}, fmt.Errorf("%s must be an integer, or a string of 1 to %d bytes, without control characters or spaces at its ends", ownerClaim, maxOwner)
	}
	if value, present := claims[claimMaxSize]; present {
		if g.MaxSize = readSize(value); g.MaxSize <= 0 {
			return Grant{}, errors.New(`max_size must be a whole number of bytes above zero, or a size such as "10MB"`)
		}
	}
	if value, present := claims[claimTypes]; present {
		if g.Types = readTypes(value); g.Types == nil {
			return Grant{}, errors.New(`types must list at least one media type, such as "image/png" or "image/*"`)
		}
	}
	if value, present := claims[claimKeyPrefix]; present {
		if g.KeyPrefix = readKeyPrefix(value); g.KeyPrefix == "" {
			return Grant{}, fmt.Errorf(`key_prefix must be a path such as "users/42", of at most %d bytes, with no segment that is empty or starts with a dot`, maxKeyPrefix)
		}
	}
	return g, nil
}

// isOwner refuses U+FFFD too: JSON turns every invalid byte into it, which
// would make different owners one.
func isOwner(s string) bool {
	return s != "" && len(s) <= maxOwner && s == strings.TrimSpace(s) &&
		!strings.ContainsFunc(s, func(r rune) bool { return r == utf8.RuneError || unicode.IsControl(r) })
}

// readSize returns 0 for a malformed value.
func readSize(value any) int64 {
	switch v := value.(type) {
	case json.Number:
		if n, err := v.Int64(); err == nil {
			return n
		}
		if f, err := v.Float64(); err == nil && f == math.Trunc(f) && f > 0 && f <= 1<<53 { // such as 1e6
			return int64(f)
		}
	case string:
		var size config.Size
		if size.UnmarshalText([]byte(v)) == nil {
			return int64(size)
		}
	}
	return 0
}

// readTypes takes a list, or a string with commas. It returns nil for a
// malformed value.
func readTypes(value any) []string {
	items, _ := value.([]any)
	if text, ok := value.(string); ok {
		for item := range strings.SplitSeq(text, ",") {
			items = append(items, item)
		}
	}
	var types []string
	for _, item := range items {
		text, _ := item.(string)
		pattern := strings.ToLower(strings.TrimSpace(text))
		if mediatype.Check(pattern) != nil {
			return nil
		}
		types = append(types, pattern)
	}
	return types
}

// readKeyPrefix returns "" for a malformed value. Segments that start with a
// dot are the store's own.
func readKeyPrefix(value any) string {
	text, _ := value.(string)
	prefix := strings.TrimSuffix(text, "/")
	if len(prefix) > maxKeyPrefix || storage.CheckKey(prefix) != nil || strings.Contains("/"+prefix, "/.") {
		return ""
	}
	return prefix
}

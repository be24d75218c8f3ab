package handlers

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/sluice-gateway/sluice/upload"
)

// declaredDigest is a checksum that the client sent.
type declaredDigest struct {
	// source says where, as in "Content-MD5 header".
	source    string
	algorithm algorithm
	sum       []byte
}

// digestsIn returns the checksums in a request's header or trailer, as place says.
func digestsIn(get func(name string) string, place string) ([]declaredDigest, error) {
	var header upload.Header
	for _, name := range [...]string{"Content-Digest", "Repr-Digest", "Content-MD5"} {
		if value := get(name); value != "" {
			header = append(header, upload.HeaderField{Name: name, Value: value})
		}
	}
	return declaredDigests(header, place)
}

// announcedAlgorithms reads a Trailer header. It names fields but not their
// algorithms, so a digest field calls for them all.
func announcedAlgorithms(trailer string) (announced [algorithmCount]bool) {
	for name := range strings.SplitSeq(strings.ToLower(trailer), ",") {
		switch strings.TrimSpace(name) {
		case "content-digest", "repr-digest":
			return [algorithmCount]bool{algCRC32C: true, algSHA256: true, algSHA512: true, algMD5: true}
		case "content-md5":
			announced[algMD5] = true
		}
	}
	return announced
}

// declaredDigests returns the checksums in headers or in a trailer, as place says, or a 400.
func declaredDigests(header upload.Header, place string) (all []declaredDigest, err error) {
	for _, h := range header {
		switch value := strings.TrimSpace(h.Value); {
		case value == "":
		case strings.EqualFold(h.Name, "Content-Digest"), strings.EqualFold(h.Name, "Repr-Digest"):
			all, err = appendDictionary(all, h.Name+" "+place, value)
		case strings.EqualFold(h.Name, "Content-MD5"):
			all, err = appendDigest(all, h.Name+" "+place, algMD5, value)
		}
		if err != nil {
			return nil, upload.Errorf(400, "malformed_digest", "the %s %s is malformed: %v", h.Name, place, err)
		}
	}
	return all, nil
}

// appendDictionary reads members such as sha-256=:BASE64: (RFC 9651, 3.2). As
// RFC 9530 allows, it passes over the algorithms that it does not know.
func appendDictionary(all []declaredDigest, source, value string) (_ []declaredDigest, err error) {
	for more := true; more; {
		var member string
		if member, value, more, err = cutMember(value); err != nil {
			return nil, err
		}
		member, _, _ = strings.Cut(member, ";") // no parameter has a meaning here
		name, item, _ := strings.Cut(strings.TrimSpace(member), "=")
		name = strings.ToLower(name)
		item, opened := strings.CutPrefix(item, ":")
		item, closed := strings.CutSuffix(item, ":")
		if name == "" || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789_-.*") != "" ||
			!opened || !closed || strings.Contains(item, ":") {
			return nil, errors.New("each member must look like sha-256=:BASE64:, with the colons")
		}
		for alg := range algorithmCount {
			if algorithms[alg].name == name {
				if all, err = appendDigest(all, source, alg, item); err != nil {
					return nil, err
				}
			}
		}
	}
	return all, nil
}

// cutMember cuts s at its first comma outside a quoted string.
func cutMember(s string) (member, rest string, more bool, err error) {
	quoted := false
	for i := 0; i < len(s); i++ {
		switch {
		case quoted && s[i] == '\\':
			i++
		case s[i] == '"':
			quoted = !quoted
		case !quoted && s[i] == ',':
			return s[:i], s[i+1:], true, nil
		}
	}
	if quoted {
		return "", "", false, errors.New("a quoted string is not closed")
	}
	return s, "", false, nil
}

func appendDigest(all []declaredDigest, source string, alg algorithm, encoded string) ([]declaredDigest, error) {
	sum, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
	if a := algorithms[alg]; err != nil || len(sum) != a.size {
		return nil, fmt.Errorf("the %s must be %d bytes in base64, not in hex", a.name, a.size)
	}
	return append(all, declaredDigest{source, alg, sum}), nil
}

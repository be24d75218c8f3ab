package handlers

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/sluice-gateway/sluice/upload"
)

// declaredDigest is a checksum that the client sent with a file.
type declaredDigest struct {
	header    string
	algorithm algorithm
	sum       []byte
}

// declaredDigests returns the checksums in a file's headers, or a 400.
func declaredDigests(header upload.Header) (all []declaredDigest, err error) {
	for _, h := range header {
		switch value := strings.TrimSpace(h.Value); {
		case value == "":
		case strings.EqualFold(h.Name, "Content-Digest"), strings.EqualFold(h.Name, "Repr-Digest"):
			all, err = appendDictionary(all, h.Name, value)
		case strings.EqualFold(h.Name, "Content-MD5"):
			all, err = appendDigest(all, h.Name, algMD5, value)
		}
		if err != nil {
			return nil, upload.Errorf(400, "malformed_digest", "the %s header is malformed: %v", h.Name, err)
		}
	}
	return all, nil
}

// appendDictionary reads members such as sha-256=:BASE64: (RFC 9651, 3.2). As
// RFC 9530 allows, it passes over the algorithms that it does not know.
func appendDictionary(all []declaredDigest, header, value string) (_ []declaredDigest, err error) {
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
				if all, err = appendDigest(all, header, alg, item); err != nil {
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

func appendDigest(all []declaredDigest, header string, alg algorithm, encoded string) ([]declaredDigest, error) {
	sum, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
	if a := algorithms[alg]; err != nil || len(sum) != a.size {
		return nil, fmt.Errorf("the %s must be %d bytes in base64, not in hex", a.name, a.size)
	}
	return append(all, declaredDigest{header, alg, sum}), nil
}

// Package header reads the values of tus request headers. Its errors are
// *upload.Error, fit for the client.
package header

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"hash"
	"hash/crc32"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

func invalid(format string, args ...any) error {
	return upload.Errorf(400, "invalid_tus_header", format, args...)
}

// Size reads Upload-Length or Upload-Offset, as name says.
func Size(name, value string) (int64, error) {
	if value == "" {
		return 0, invalid("the request has no %s header", name)
	}
	n, err := strconv.ParseUint(value, 10, 63)
	if err != nil {
		return 0, invalid("%s must be a number of bytes, not %.40q", name, value)
	}
	return int64(n), nil
}

// Metadata reads Upload-Metadata. Values that are not UTF-8 are read as
// Latin-1, which is what a script's btoa sends.
func Metadata(value string) (upload.Values, error) {
	fields := upload.Values{}.Copy()
	seen := map[string]bool{}
	for pair := range strings.SplitSeq(value, ",") {
		key, encoded, _ := strings.Cut(strings.Trim(pair, " \t"), " ")
		if key == "" {
			continue
		}
		if !utf8.ValidString(key) || strings.ContainsFunc(key, unicode.IsControl) {
			return upload.Values{}, invalid("the key %.40q in Upload-Metadata is not printable UTF-8", key)
		}
		if seen[key] {
			return upload.Values{}, invalid("Upload-Metadata has the key %.40q twice", key)
		}
		seen[key] = true
		raw, ok := decode(encoded)
		if !ok {
			return upload.Values{}, invalid("the value of %.40q in Upload-Metadata is not Base64", key)
		}
		fields.Append(key, text(raw))
	}
	return fields.Values, nil
}

// decode reads Base64 with or without its padding.
func decode(s string) ([]byte, bool) {
	raw, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.TrimSpace(s), "="))
	return raw, err == nil
}

func text(raw []byte) string {
	if utf8.Valid(raw) {
		return string(raw)
	}
	runes := make([]rune, len(raw))
	for i, b := range raw {
		runes[i] = rune(b)
	}
	return string(runes)
}

// Algorithms is the value of Tus-Checksum-Algorithm.
const Algorithms = "sha1,sha256,sha512,md5,crc32,crc32c"

var hashes = map[string]func() hash.Hash{
	"sha1":   sha1.New,
	"sha256": sha256.New,
	"sha512": sha512.New,
	"md5":    md5.New,
	"crc32":  func() hash.Hash { return crc32.NewIEEE() },
	"crc32c": func() hash.Hash { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) },
}

// Checksum reads Upload-Checksum: a fresh hash, and the sum that it must reach.
func Checksum(value string) (hash.Hash, []byte, error) {
	name, encoded, _ := strings.Cut(value, " ")
	create, ok := hashes[strings.ToLower(name)]
	if !ok {
		return nil, nil, upload.Errorf(400, "unsupported_checksum",
			"the checksum algorithm %.40q is not one of %s", name, Algorithms)
	}
	h := create()
	sum, ok := decode(encoded)
	if !ok || len(sum) != h.Size() {
		return nil, nil, invalid("Upload-Checksum must give the %d bytes of a %s sum in Base64", h.Size(), name)
	}
	return h, sum, nil
}

// Partial is the value of Upload-Concat for an upload that is a part of another.
const Partial = "partial"

// Final reads an Upload-Concat of the form "final;URL URL", and returns the ids.
func Final(value string) ([]string, error) {
	list, ok := strings.CutPrefix(value, "final;")
	ids := strings.Fields(list)
	if !ok || len(ids) == 0 {
		return nil, invalid(`Upload-Concat must be "partial", or "final;" and the URLs of partial uploads`)
	}
	for i, url := range ids {
		path, _, _ := strings.Cut(url, "?")
		if ids[i] = ID(path); ids[i] == "" {
			return nil, invalid("%.100q in Upload-Concat is not the URL of an upload", path)
		}
	}
	return ids, nil
}

// ID returns the upload's id that ends path, or "".
func ID(path string) string {
	path = strings.TrimSuffix(path, "/")
	if id := path[strings.LastIndexByte(path, '/')+1:]; storage.IsID(id) {
		return id
	}
	return ""
}

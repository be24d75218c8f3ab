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

	"github.com/sluice-gateway/sluice/app/internal/wire/charset"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// Invalid returns the error for a header that is missing or wrong.
func Invalid(format string, args ...any) error {
	return upload.Errorf(400, "invalid_tus_header", format, args...)
}

// Size reads Upload-Length or Upload-Offset, as name says.
func Size(name, value string) (int64, error) {
	if value == "" {
		return 0, Invalid("the request has no %s header", name)
	}
	n, err := strconv.ParseUint(value, 10, 63)
	if err != nil {
		return 0, Invalid("%s must be a number of bytes, not %.40q", name, value)
	}
	return int64(n), nil
}

// Metadata reads Upload-Metadata. Values that are not UTF-8 are in the encoding,
// as charset.Decode takes it.
func Metadata(value, encoding string) (upload.Values, error) {
	fields := upload.Values{}.Copy()
	seen := map[string]bool{}
	for pair := range strings.SplitSeq(value, ",") {
		key, encoded, _ := strings.Cut(strings.Trim(pair, " \t"), " ")
		if key == "" {
			continue
		}
		if !utf8.ValidString(key) || strings.ContainsFunc(key, unicode.IsControl) {
			return upload.Values{}, Invalid("the key %.40q in Upload-Metadata is not printable UTF-8", key)
		}
		if seen[key] {
			return upload.Values{}, Invalid("Upload-Metadata has the key %.40q twice", key)
		}
		seen[key] = true
		raw, ok := decode(encoded)
		if !ok {
			return upload.Values{}, Invalid("the value of %.40q in Upload-Metadata is not Base64", key)
		}
		fields.Append(key, charset.Decode(string(raw), encoding))
	}
	return fields.Values, nil
}

// decode reads Base64 with or without its padding.
func decode(s string) ([]byte, bool) {
	raw, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.TrimSpace(s), "="))
	return raw, err == nil
}

// Algorithms is the value of Tus-Checksum-Algorithm.
const Algorithms = "sha1,sha256,sha512,md5,crc32,crc32c"

// Hashes holds the Algorithms.
var Hashes = map[string]func() hash.Hash{
	"sha1":   sha1.New,
	"sha256": sha256.New,
	"sha512": sha512.New,
	"md5":    md5.New,
	"crc32":  func() hash.Hash { return crc32.NewIEEE() },
	"crc32c": func() hash.Hash { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) },
}

// Checksum reads Upload-Checksum: one of Hashes, and the sum that it must reach.
func Checksum(value string) (algorithm string, sum []byte, err error) {
	name, encoded, _ := strings.Cut(value, " ")
	algorithm = strings.ToLower(name)
	create, ok := Hashes[algorithm]
	if !ok {
		return "", nil, upload.Errorf(400, "unsupported_checksum", "the checksum algorithm %.40q is not one of %s", name, Algorithms)
	}
	if sum, ok = decode(encoded); !ok || len(sum) != create().Size() {
		return "", nil, Invalid("Upload-Checksum must give the %d bytes of a %s sum in Base64", create().Size(), name)
	}
	return algorithm, sum, nil
}

// Final reads an Upload-Concat of the form "final;URL URL", and returns the ids.
func Final(value string) ([]string, error) {
	list, ok := strings.CutPrefix(value, "final;")
	ids := strings.Fields(list)
	if !ok || len(ids) == 0 {
		return nil, Invalid(`Upload-Concat must be "partial", or "final;" and the URLs of partial uploads`)
	}
	for i, url := range ids {
		path, _, _ := strings.Cut(url, "?")
		if ids[i] = ID(path); ids[i] == "" {
			return nil, Invalid("%.100q in Upload-Concat is not the URL of an upload", path)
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

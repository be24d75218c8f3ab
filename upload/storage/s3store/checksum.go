package s3store

import (
	"encoding/base64"
	"encoding/binary"
)

// checksumHeader is a CRC32C as S3 writes it.
func checksumHeader(crc uint32) *string {
	return new(base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, crc)))
}

package s3store

import (
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
)

// checksumHeader is a CRC32C as S3 writes it.
func checksumHeader(crc uint32) *string {
	return new(base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, crc)))
}

// appendCRC returns the CRC32C of some bytes followed by p, from the two CRCs
// alone: appending n bytes multiplies a CRC by x^(8n).
func appendCRC(crc uint32, p piece) uint32 {
	power := uint32(1) << (31 - 8) // x^8; the top bit is x^0
	for n := p.Size; n > 0; n >>= 1 {
		if n&1 != 0 {
			crc = multiply(crc, power)
		}
		power = multiply(power, power)
	}
	return crc ^ p.CRC
}

// multiply returns a times b modulo the Castagnoli polynomial.
func multiply(a, b uint32) (product uint32) {
	for ; a != 0; a <<= 1 {
		if a>>31 != 0 {
			product ^= b
		}
		b = b>>1 ^ (b&1)*crc32.Castagnoli
	}
	return product
}

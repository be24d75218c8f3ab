package handlers

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"hash"
	"hash/crc32"

	"github.com/sluice-gateway/sluice/internal/crc32c"
	"github.com/sluice-gateway/sluice/upload"
)

// Digest computes checksums into a file's Attributes. It also checks, whichever
// are switched on, those that the client declared in the file's Content-Digest,
// Repr-Digest (RFC 9530) or Content-MD5 header, and refuses a mismatch with a 400.
// Put it ahead of any filter that changes the bytes.
type Digest struct {
	// CRC32C, SHA256 and MD5 pick the checksums. Default, with none set: CRC32C.
	CRC32C, SHA256, MD5 bool

	name       string
	attributes *upload.Attributes
	declared   []declaredDigest
	active     [algorithmCount]bool
	crc        uint32 // a plain number, so that the default allocates no hash
	hashes     [algorithmCount]hash.Hash
}

type algorithm int

const (
	algCRC32C algorithm = iota
	algSHA256
	algSHA512
	algMD5
	algorithmCount
)

// algorithms holds the names of RFC 9530's registry.
var algorithms = [algorithmCount]struct {
	name    string
	size    int
	newHash func() hash.Hash
}{
	algCRC32C: {"crc32c", crc32.Size, nil},
	algSHA256: {"sha-256", sha256.Size, sha256.New},
	algSHA512: {"sha-512", sha512.Size, sha512.New},
	algMD5:    {"md5", md5.Size, md5.New},
}

// NewFile implements upload.FileStarter.
func (d *Digest) NewFile(info upload.FileInfo) (err error) {
	d.name, d.attributes = info.Name, info.Attributes
	if d.declared, err = declaredDigests(info.Header); err != nil {
		return err
	}
	d.active = [algorithmCount]bool{algCRC32C: d.CRC32C || !d.SHA256 && !d.MD5, algSHA256: d.SHA256, algMD5: d.MD5}
	for _, want := range d.declared {
		d.active[want.algorithm] = true
	}
	d.crc, d.hashes = 0, [algorithmCount]hash.Hash{}
	for alg := algCRC32C + 1; alg < algorithmCount; alg++ {
		if d.active[alg] {
			d.hashes[alg] = algorithms[alg].newHash()
		}
	}
	return nil
}

// ReceiveChunk implements upload.Handler.
func (d *Digest) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	if d.active[algCRC32C] {
		d.crc = crc32c.Update(d.crc, chunk)
	}
	for _, h := range &d.hashes {
		if h != nil {
			h.Write(chunk)
		}
	}
	return chunk, nil
}

// FileComplete implements upload.Handler.
func (d *Digest) FileComplete(int64) (*upload.File, error) {
	for _, want := range d.declared {
		if got := d.sum(want.algorithm); !bytes.Equal(got, want.sum) {
			encode := base64.StdEncoding.EncodeToString
			return nil, upload.Errorf(400, "digest_mismatch", "the %s of %q is %s, but its %s header declares %s",
				algorithms[want.algorithm].name, d.name, encode(got), want.header, encode(want.sum))
		}
	}
	if d.active[algCRC32C] {
		var sum [crc32.Size]byte
		binary.BigEndian.PutUint32(sum[:], d.crc)
		d.attributes.CRC32C = hex.EncodeToString(sum[:])
	}
	if d.active[algSHA256] {
		d.attributes.SHA256 = hex.EncodeToString(d.sum(algSHA256))
	}
	if d.active[algMD5] {
		d.attributes.MD5 = hex.EncodeToString(d.sum(algMD5))
	}
	return nil, nil
}

func (d *Digest) sum(alg algorithm) []byte {
	if alg == algCRC32C {
		return binary.BigEndian.AppendUint32(nil, d.crc)
	}
	return d.hashes[alg].Sum(nil)
}

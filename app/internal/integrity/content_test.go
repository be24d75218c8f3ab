package integrity

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/zstd"

	"github.com/sluice-gateway/sluice/upload/storage"
)

func TestReadTellsDamageFromAFailureToRead(t *testing.T) {
	plain := []byte("123456789")
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	w.Write(plain)
	w.Close()
	encoder, _ := zstd.NewWriter(nil)
	for encoding, stored := range map[string][]byte{"": plain, "gzip": zipped.Bytes(), "zstd": encoder.EncodeAll(plain, nil)} {
		for _, sums := range []storage.Checksums{
			{CRC32C: "e3069283"}, {MD5: "25f9e794323b453885f5181f1b624d0b"},
			{SHA256: "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225"},
		} {
			info := storage.Info{Size: int64(len(stored)), Encoding: encoding, Checksums: sums}
			if proven, err := Read(t.Context(), nil, info, bytes.NewReader(stored)); !proven || err != nil {
				t.Errorf("%q, sound: %t, %v", encoding, proven, err)
			}
			changed := bytes.Clone(stored)
			changed[len(changed)*2/3-2] ^= 4
			for _, content := range [][]byte{changed, stored[:len(stored)-1], nil} {
				if _, err := Read(t.Context(), nil, info, bytes.NewReader(content)); !errors.Is(err, storage.ErrDamaged) {
					t.Errorf("%q, %q: %v", encoding, content, err)
				}
			}
			cut := io.MultiReader(bytes.NewReader(stored[:7]), iotest.ErrReader(io.ErrUnexpectedEOF))
			if _, err := Read(t.Context(), nil, info, cut); !errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, storage.ErrDamaged) {
				t.Errorf("%q, cut off: %v", encoding, err)
			}
		}
	}
	if proven, err := Read(t.Context(), nil, storage.Info{Size: 9}, bytes.NewReader(plain)); proven || err != nil {
		t.Errorf("without a checksum: %t, %v", proven, err)
	}
}

package transfer

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/app/internal/integrity"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// receiptsDir holds records of nothing but receipts, one after another.
const receiptsDir = ".copied/"

func isReceipt(key string) bool { return strings.HasPrefix(key, receiptsDir) }

// receipt is the start of the SHA-256 of a source's name and a thing's. It tells
// nobody the name of a file that was deleted.
type receipt [16]byte

func ofFile(info storage.Info) string {
	return fmt.Sprintf("file %q %q %d", info.Key, info.ID, info.Created.UnixNano())
}

func ofUpload(id string) string { return "upload " + id }

// receipts are kept in the destination, and say what was copied there. So a copy that
// is run the wrong way round, or once more after a move, deletes no new upload.
type receipts struct {
	store   storage.Storage
	source  string
	all     map[receipt]bool
	keys    []string // of the records that hold them
	unsaved bool
}

func loadReceipts(ctx context.Context, store storage.Storage, source string, has integrity.Inventory) (*receipts, error) {
	r := &receipts{store: store, source: source, all: map[receipt]bool{}}
	for key := range has.Files {
		if !isReceipt(key) {
			continue
		}
		file, _, err := store.Open(ctx, key)
		if err != nil {
			return nil, err
		}
		data, err := io.ReadAll(file)
		if err = errors.Join(err, file.Close()); err != nil {
			return nil, err
		}
		for one := range slices.Chunk(data, len(receipt{})) {
			var next receipt
			copy(next[:], one)
			r.all[next] = true
		}
		r.keys = append(r.keys, key)
	}
	return r, nil
}

func (r *receipts) of(thing string) receipt {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %s", r.source, thing))
	return receipt(sum[:])
}

func (r *receipts) has(thing string) bool { return r.all[r.of(thing)] }
func (r *receipts) drop(thing string)     { delete(r.all, r.of(thing)) }

// add notes something that is about to be copied. Call save before it is.
func (r *receipts) add(thing string) {
	r.unsaved = r.unsaved || !r.has(thing)
	r.all[r.of(thing)] = true
}

// save writes one record in place of the earlier ones.
func (r *receipts) save(ctx context.Context) error {
	if !r.unsaved {
		return nil
	}
	data := make([]byte, 0, len(r.all)*len(receipt{}))
	for one := range r.all {
		data = append(data, one[:]...)
	}
	crc := integrity.NewCRC()
	crc.Write(data)
	entry := &storage.Entry{Info: storage.Info{Key: receiptsDir + storage.NewID(), Checksums: storage.Checksums{CRC32C: integrity.Hex(crc)}}}
	w, err := r.store.Create(ctx, storage.Hint{Size: int64(len(data))})
	if err != nil {
		return writing(receiptsDir, err)
	}
	defer func() { _ = w.Abort() }() // or the store sweeps it
	if _, err = w.Write(data); err == nil {
		entry.Writer = w
		err = r.store.Commit(ctx, entry)
	}
	if err != nil {
		return writing(receiptsDir, err)
	}
	for _, key := range r.keys {
		_ = r.store.Delete(ctx, key) // or the next run does
	}
	r.keys, r.unsaved = []string{entry.Info.Key}, false
	return nil
}

package storage_test

import (
	"errors"
	"hash/crc32"
	"io"
	"testing"

	"github.com/sluice-gateway/sluice/upload/storage"
)

func TestPlacedRangesSurviveARestartAndRevokedOnesNeverLand(t *testing.T) {
	ctx, dir, id := t.Context(), t.TempDir(), storage.NewID()
	ok := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	place := func(p storage.Partial, offset int64, text string) storage.Placement {
		placed, err := p.(storage.Placer).Place(ctx, offset, int64(len(text)))
		ok(err)
		t.Cleanup(func() { placed.Close() })
		_, err = io.WriteString(placed, text)
		ok(err)
		return placed
	}
	disk, err := storage.OpenDisk(dir, storage.DiskOptions{})
	ok(err)
	p, err := disk.CreatePartial(ctx, id, nil)
	ok(err)
	late, end := place(p, 4, "LATE"), place(p, 4, "efgh")
	ok(end.Sync())
	ok(p.(storage.Placer).Keep(ctx, end, nil))
	if !errors.Is(late.Sync(), storage.ErrConflict) || !errors.Is(p.(storage.Placer).Keep(ctx, late, nil), storage.ErrConflict) {
		t.Error("a revoked range was taken")
	}
	ok(errors.Join(p.Close(), disk.Close()))

	disk, err = storage.OpenDisk(dir, storage.DiskOptions{})
	ok(err)
	defer disk.Close()
	p, err = disk.OpenPartial(ctx, id)
	ok(err)
	defer p.Close()
	start := place(p, 0, "abcd")
	ok(start.Sync())
	ok(p.(storage.Placer).Keep(ctx, start, nil))
	ok(p.(storage.Placer).Seal(ctx, crc32.Checksum([]byte("abcdefgh"), crc32.MakeTable(crc32.Castagnoli)), nil))
	r, err := p.Open(ctx)
	ok(err)
	defer r.Close()
	if got, _ := io.ReadAll(r); string(got) != "abcdefgh" {
		t.Errorf("got %q", got)
	}
}

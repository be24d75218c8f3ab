package storage_test

import (
	"testing"

	"github.com/sluice-gateway/sluice/internal/bufpool"
	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/internal/storagetest"
)

func TestConformance(t *testing.T) {
	storagetest.Run(t, func(t *testing.T) storage.Resumer {
		dir := t.TempDir()
		d := open(t, dir, storage.DiskOptions{})
		t.Cleanup(func() {
			wantStrings(t, "staging", tree(t, dir+"/staging"))
			if buffers, held := bufpool.InUse(), d.HeldPartials(); buffers != 0 || held != 0 {
				t.Errorf("%d buffers and %d partials are still held", buffers, held)
			}
		})
		return d
	})
}

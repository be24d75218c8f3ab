package storage_test

import (
	"testing"

	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/internal/storagetest"
)

func TestConformance(t *testing.T) {
	storagetest.Run(t, func(t *testing.T) storage.Resumer {
		d, err := storage.OpenDisk(t.TempDir(), storage.DiskOptions{})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { d.Close() })
		return d
	})
}

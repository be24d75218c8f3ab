//go:build services

package webhook

import (
	"testing"

	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage/s3store"
)

func TestOutboxInABucket(t *testing.T) {
	server := testenv.StartS3(t)
	server.Setenv(t)
	bucket, err := s3store.Open(t.Context(), server.URL("app"), s3store.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { bucket.Close() })
	r := newRig(t, accept)
	r.store = bucket
	want := map[string]manifest.File{}
	for range 2 { // the second is renamed
		_, files := r.upload("/upload", "a.txt")
		want[files[0].ID] = files[0]
	}
	r.start(nil)
	for range want {
		if got := next(r, r.events).Files[0]; got != want[got.ID] {
			t.Errorf("got %+v, want %+v", got, want[got.ID])
		}
	}
	r.awaitRecords(0)
}

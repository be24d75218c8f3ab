//go:build services

package tune

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

func TestS3(t *testing.T) {
	server := testenv.StartS3(t)
	server.Setenv(t)
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	objects := func() (names []string) {
		all, _ := tree(t, server.Dir)
		for _, name := range all {
			if info, err := os.Stat(name); err == nil && !info.IsDir() {
				names = append(names, name)
			}
		}
		return names
	}
	os.Mkdir(filepath.Join(server.Dir, "live"), 0o755)
	os.WriteFile(filepath.Join(server.Dir, "live", "theirs"), []byte("x"), 0o644)
	before := objects()
	wantUntouched := func(t *testing.T) {
		t.Helper()
		if after := objects(); len(before) != 1 || !slices.Equal(before, after) {
			t.Errorf("the bucket held %v, and now %v", before, after)
		}
		if left, _ := filepath.Glob(filepath.Join(temp, scratchName+"*")); len(left) > 0 {
			t.Errorf("left behind: %v", left)
		}
	}

	t.Run("run", func(t *testing.T) {
		opts, used := tiny(), false
		opts.Progress = func(string, float64) { used = used || len(objects()) > len(before) }
		if _, err := Run(t.Context(), loadYAML(t, "storage: "+server.URL("live")), opts); err != nil || !used {
			t.Errorf("got %v; the bucket was used: %t", err, used)
		}
		wantUntouched(t)
	})
	t.Run("interrupted, in the bucket's root", func(t *testing.T) {
		ctx, opts := interrupting(t)
		if _, err := Run(ctx, loadYAML(t, "storage: "+server.URL("")), opts); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		wantUntouched(t)
	})
	t.Run("unfinished upload", func(t *testing.T) {
		area, err := newScratch(t.Context(), server.URL("live"), 1)
		if err != nil {
			t.Fatal(err)
		}
		a := area.bucket
		_, err = a.client.CreateMultipartUpload(t.Context(), &s3.CreateMultipartUploadInput{Bucket: a.bucket, Key: new(*a.prefix + "big")})
		if err = errors.Join(err, area.remove(t.Context())); err != nil {
			t.Fatal(err)
		}
		left, err := a.client.ListMultipartUploads(t.Context(), &s3.ListMultipartUploadsInput{Bucket: a.bucket})
		if err != nil || len(left.Uploads) > 0 {
			t.Errorf("got %+v, %v", left, err)
		}
		wantUntouched(t)
	})
	t.Run("no such bucket", func(t *testing.T) {
		_, err := Run(t.Context(), loadYAML(t, "storage: s3://missing"), tiny())
		if err == nil || !strings.Contains(err.Error(), "create the bucket") || strings.Contains(err.Error(), "left behind") {
			t.Errorf("got %v", err)
		}
		wantUntouched(t)
	})
}

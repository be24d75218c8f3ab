package handlers_test

import (
	"math"
	"testing"

	"github.com/sluice-gateway/sluice/handlers"
	ct "github.com/sluice-gateway/sluice/handlers/internal/chaintest"
	"github.com/sluice-gateway/sluice/upload"
)

// benchmarkAhead measures a handler ahead of Discard, whose own benchmark is the baseline.
func benchmarkAhead(b *testing.B, handler func() upload.Handler) {
	ct.Benchmark(b, ct.Random, func() chain { return chain{handler(), handlers.Discard{}} })
}

func BenchmarkDiscard(b *testing.B) {
	ct.Benchmark(b, ct.Random, func() chain { return chain{handlers.Discard{}} })
}

func BenchmarkDefault(b *testing.B) {
	config := handlers.DefaultConfig{Dir: b.TempDir()}
	ct.Benchmark(b, ct.Random, func() chain { return handlers.Default(config) })
}

func BenchmarkTempFile(b *testing.B) {
	dir := b.TempDir()
	ct.Benchmark(b, ct.Random, func() chain { return chain{&handlers.TempFile{Dir: dir}} })
}

// BenchmarkStore includes deleting the previous file, so that the disk does not fill.
func BenchmarkStore(b *testing.B) {
	disk, key, stored := openDisk(b).Storage, pattern(b, "{name}"), false
	ct.Benchmark(b, ct.Random, func() chain {
		if stored {
			ct.Must(b, disk.Delete(b.Context(), "a.bin"))
		}
		stored = true
		return chain{&handlers.Store{Storage: disk, Key: key}}
	})
}

func BenchmarkMaxSize(b *testing.B) {
	benchmarkAhead(b, func() upload.Handler { return handlers.MaxSize(1 << 30) })
}

func BenchmarkQuota(b *testing.B) {
	owner := &account{limit: math.MaxInt64}
	benchmarkAhead(b, func() upload.Handler { return &handlers.Quota{File: 1 << 30, Owner: owner} })
}

func BenchmarkProgress(b *testing.B) {
	benchmarkAhead(b, func() upload.Handler { return &handlers.Progress{Report: func(handlers.ProgressState) {}} })
}

func BenchmarkDigest(b *testing.B) {
	for _, name := range []string{"crc32c", "sha256", "md5"} {
		b.Run("algorithm="+name, func(b *testing.B) {
			benchmarkAhead(b, func() upload.Handler { return &handlers.Digest{SHA256: name == "sha256", MD5: name == "md5"} })
		})
	}
}

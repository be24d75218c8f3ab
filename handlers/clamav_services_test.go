//go:build services

package handlers_test

import (
	"slices"
	"testing"

	"github.com/sluice-gateway/sluice/handlers"
	ct "github.com/sluice-gateway/sluice/handlers/internal/chaintest"
	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload"
)

func TestClamdVerdicts(t *testing.T) {
	clamd, virus := testenv.Clamd(t), []byte(testenv.ClamdVirus)
	for _, address := range []string{clamd.Address, clamd.Socket} {
		for _, chunkSize := range []int{20, 64 << 10} {
			disk := openDisk(t)
			scan := func(parts ...ct.Part) (*upload.Form, error) {
				handlers := chain{&handlers.ClamAV{Address: address}, &handlers.Store{Storage: disk, MaxChunkSize: chunkSize}}
				return ct.Parse(t, handlers, parts...)
			}
			for _, data := range [][]byte{virus, slices.Concat(ct.Random(64<<10-9), virus, ct.Random(300_000))} {
				_, err := scan(ct.File("clean", ct.Random(99)), ct.File("bad.bin", data))
				ct.WantError(t, err, 422, "virus_found", "bad.bin", testenv.ClamdVirusName)
				disk.want(t)
			}
			form, err := scan(ct.File("large", ct.Random(1<<20)), ct.File("empty", nil))
			ct.Must(t, err)
			ct.WantContent(t, form.Files[0], ct.Random(1<<20))
			ct.WantContent(t, form.Files[1], nil)
		}
	}
}

func TestClamdLimits(t *testing.T) {
	for _, setting := range []string{"StreamMaxLength", "MaxFileSize"} {
		clamd := testenv.Clamd(t, setting+" 1M")
		for _, address := range []string{clamd.Address, clamd.Socket} {
			scanning := chain{&handlers.ClamAV{Address: address}, handlers.Discard{}}
			ct.MustParse(t, scanning, ct.File("a", ct.Random(1<<20)))
			for _, size := range []int{1<<20 + 1, 16 << 20} {
				_, err := ct.Parse(t, scanning, ct.File("a", ct.Random(size)))
				ct.WantError(t, err, 413, "too_large_to_scan", setting)
			}
		}
	}
}

// Without AlertExceedsMax, clamd answers OK for a file that it skips.
func TestClamdThatKeepsQuietAboutItsLimits(t *testing.T) {
	virus := []byte(testenv.ClamdVirus)
	for _, settings := range [][]string{{"MaxFileSize 1M"}, {"MaxScanSize 1M"}, {"MaxFileSize 1M", "StreamMaxLength 1500K"}} {
		clamd := testenv.Clamd(t, append(settings, "AlertExceedsMax no")...)
		scanning := chain{&handlers.ClamAV{Address: clamd.Address}, handlers.Discard{}}
		for _, size := range []int{100, 100_000, 1 << 20} {
			ct.MustParse(t, scanning, ct.File("a", ct.Random(size)))
			_, err := ct.Parse(t, scanning, ct.File("a", append(ct.Random(size-len(virus)), virus...)))
			ct.WantError(t, err, 422, "virus_found")
			_, err = ct.Parse(t, scanning, ct.File("a", append(ct.Random(1<<20+1-len(virus)), virus...)))
			ct.WantError(t, err, 413, "too_large_to_scan", "MaxFileSize", "AlertExceedsMax")
		}
	}
}

func TestClamdThatRunsOutOfTime(t *testing.T) {
	clamd := testenv.Clamd(t, "MaxScanTime 1") // millisecond
	_, err := ct.Parse(t, chain{&handlers.ClamAV{Address: clamd.Address}, handlers.Discard{}}, ct.File("a", ct.Random(16<<20)))
	ct.WantError(t, err, 503, "scanner_unavailable")
}

func TestClamdGoesAway(t *testing.T) {
	for _, midFile := range []bool{true, false} {
		clamd, disk := testenv.Clamd(t), openDisk(t)
		killer := &ct.Spy{OnChunk: func(s *ct.Spy) error {
			if midFile && s.Received > 1<<20 || s.Received == 4<<20 {
				clamd.Kill()
			}
			return nil
		}}
		for range 2 { // the second time it is gone from the start
			_, err := ct.Parse(t, chain{&handlers.ClamAV{Address: clamd.Address}, killer, &handlers.Store{Storage: disk}}, ct.File("a", ct.Random(4<<20)))
			ct.WantError(t, err, 503, "scanner_unavailable")
			disk.want(t)
		}
	}
}

func BenchmarkClamAV(b *testing.B) {
	clamd := testenv.Clamd(b)
	ct.Benchmark(b, ct.Random, func() chain { return chain{&handlers.ClamAV{Address: clamd.Socket}, handlers.Discard{}} })
}

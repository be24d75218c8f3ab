package suite

import (
	"crypto/md5"
	"crypto/sha256"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"

	"github.com/sluice-gateway/sluice/bench/internal/payload"
	"github.com/sluice-gateway/sluice/bench/internal/servers"
)

// bareSteps are the costly steps of a chain, each as the library behind it alone.
var bareSteps = map[string]func() io.Writer{
	"sha256": func() io.Writer { return sha256.New() },
	"md5":    func() io.Writer { return md5.New() },
	"gzip": func() io.Writer {
		w, _ := gzip.NewWriterLevel(io.Discard, gzip.BestSpeed) // the level is valid
		return w
	},
}

// stepWorkloads hold one upload through costly steps against those steps alone.
func stepWorkloads() (all []workload) {
	for _, c := range []struct {
		name, title string
		work        servers.Work
		data        payload.Data
		steps       []string
	}{
		{"hashes", "SHA-256 and MD5", servers.Hashes, payload.Random, []string{"sha256", "md5"}},
		{"gzip", "gzip", servers.Gzip, payload.CSV, []string{"gzip"}},
	} {
		shape := payload.Shape{Data: c.data, Files: 1, Size: largeSize}
		upload := workload{name: c.name, title: "64 MiB files through " + c.title, conns: 1, shape: shape, work: c.work}
		shape.Protocol, shape.Size = payload.Put, 32*mib
		all = append(all, upload.to(servers.Disk),
			workload{name: c.name, title: c.title + " alone", sink: "memory", pace: inMemory, shape: shape, servers: c.steps})
	}
	return all
}

// runStep gives content to a step, and to w, in chunks of the default size.
func runStep(step io.Writer, content []byte, w io.Writer) (int64, error) {
	both := io.MultiWriter(step, w)
	for chunk := range slices.Chunk(content, 512*kib) {
		if _, err := both.Write(chunk); err != nil {
			return 0, err
		}
	}
	return int64(len(content)), nil
}

package suite

import (
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/bench/internal/payload"
	"github.com/sluice-gateway/sluice/bench/internal/servers"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	largeSize = 64 * mib
	// A slow client sends more than the memory that it may cost, so that a
	// server that holds whole uploads cannot pass.
	slowSize, slowPiece, slowPause = 80 * kib, 4 * kib, 125 * time.Millisecond
)

// pace is how a workload is sent.
type pace int

const (
	// steady is a warm-up, then requests back to back for the time of a run.
	steady pace = iota
	// once is one request to a server that has had none.
	once
	// trickle is one slow request on each connection, also without a warm-up.
	trickle
	// inMemory has no server: the parsers are called in this process.
	inMemory
)

type workload struct {
	name  string
	title string
	sink  servers.Sink
	shape payload.Shape
	conns int
	tls   bool
	pace  pace
	// servers are the names of those that can do the work.
	servers []string
}

func (w workload) id() string { return w.name + "/" + string(w.sink) }

// runs cuts the repeats of the long workloads. They are there for memory, which
// hardly varies.
func (w workload) runs(wanted int) int {
	if w.pace == once || w.pace == trickle {
		return min(wanted, 3)
	}
	return wanted
}

// to returns w for a sink, with Sluice and the other servers.
func (w workload) to(sink servers.Sink, others ...[]string) workload {
	w.sink, w.servers = sink, append([]string{servers.Sluice}, slices.Concat(others...)...)
	return w
}

func workloads() []workload {
	const discard, disk, sync, s3 = servers.Discard, servers.Disk, servers.Sync, servers.S3
	var (
		bare      = []string{servers.SluiceBare}
		vote      = []string{servers.SluiceVote}
		floor     = []string{servers.Floor}
		netHTTP   = []string{servers.NetHTTP}
		streaming = []string{servers.NetHTTP, servers.FiberStream}
		inGo      = []string{servers.NetHTTP, servers.FiberStream, servers.FiberForm}
		scripts   = []string{servers.Busboy, servers.Django}
		tusd      = []string{servers.Tusd}
	)
	form := func(name, title string, conns, files int, size int64) workload {
		return workload{name: name, title: title, conns: conns, shape: payload.Shape{Data: payload.Random, Files: files, Size: size}}
	}
	large := func(name, title string, data payload.Data, protocol payload.Protocol) workload {
		w := form(name, "64 MiB "+title, 1, 1, largeSize)
		w.shape.Data, w.shape.Protocol = data, protocol
		return w
	}
	splitter := func(data payload.Data, title string) workload {
		return workload{
			name: "splitter-" + string(data), title: "8 MiB of " + title, sink: "memory", pace: inMemory,
			shape: payload.Shape{Data: data, Files: 1, Size: 8 * mib}, servers: []string{servers.Sluice, inPlace, stdlib},
		}
	}
	fields := func(name, title string, n int) workload {
		w := form(name, title, 1, 1, kib)
		w.shape.Fields = n
		return w
	}
	random := large("large-random", "random files", payload.Random, payload.Multipart)
	csv := large("large-csv", "CSV files with CRLF", payload.CSV, payload.Multipart)
	nearMiss := large("large-nearmiss", "files of near-miss boundaries", payload.NearMiss, payload.Multipart)
	chunked := large("chunked", "files in chunked bodies", payload.Random, payload.Chunked)
	put := large("put", "files by raw PUT", payload.Random, payload.Put)
	tus := large("tus", "files by tus", payload.Random, payload.Tus)
	secure := large("tls", "files over TLS", payload.Random, payload.Multipart)
	secure.tls = true
	small := form("4k", "4 KiB files, 64 connections", 64, 1, 4*kib)
	photo := form("photo", "200 KiB photos, 16 connections", 16, 1, 200*kib)
	many := form("many-files", "Forms of 100 files of 16 KiB", 4, 100, 16*kib)
	slow := form("slow", "5,000 slow uploads at once", 5000, 1, slowSize)
	slow.pace = trickle
	gib := form("1gib", "One file of 1 GiB", 1, 1, 1024*mib)
	gib.pace = once

	return []workload{
		splitter(payload.Random, "random data"), splitter(payload.CSV, "CSV with CRLF"), splitter(payload.NearMiss, "near-miss boundaries"),
		random.to(discard, bare, vote, floor, inGo, scripts), random.to(disk, vote, floor, inGo, scripts),
		random.to(sync, floor, inGo), random.to(s3),
		csv.to(discard, bare, floor, inGo, scripts), csv.to(disk, floor, netHTTP),
		nearMiss.to(discard, bare, floor, inGo, scripts),
		small.to(discard, floor, inGo, scripts), small.to(disk, floor, inGo), small.to(sync, floor, inGo),
		photo.to(discard, floor, inGo), photo.to(disk, floor, inGo, scripts), photo.to(sync, floor, inGo), photo.to(s3),
		many.to(discard, floor, inGo), many.to(disk, inGo), many.to(sync, netHTTP),
		chunked.to(discard, floor, streaming), chunked.to(disk, floor, netHTTP),
		put.to(discard, floor, streaming), put.to(disk, floor, streaming, []string{servers.Nginx}),
		tus.to(disk, tusd), tus.to(sync), tus.to(s3, tusd),
		secure.to(discard, floor, streaming),
		slow.to(discard, netHTTP), slow.to(disk, netHTTP),
		gib.to(discard), gib.to(disk),
		form("scale-size-x1", "One file of 32 MiB", 1, 1, 32*mib).to(discard),
		form("scale-size-x10", "One file of 320 MiB", 1, 1, 320*mib).to(discard),
		form("scale-files-x1", "100 files of 1 KiB", 1, 100, kib).to(discard),
		form("scale-files-x10", "1,000 files of 1 KiB", 1, 1000, kib).to(discard),
		fields("scale-fields-x1", "1,000 fields", 1000).to(discard),
		fields("scale-fields-x10", "10,000 fields", 10_000).to(discard),
	}
}

package handlers

import (
	"archive/zip"
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"strings"
	"sync"
	"time"
)

// Unless AlertExceedsMax is set, clamd answers OK for a file that it skipped for
// its size, and no command tells its settings. So they are found out with harmless
// archives that clamd reports whatever its signatures are.
const (
	// alwaysScanned is less than any limit that would leave clamd of use.
	alwaysScanned = 16 << 10
	// proofLife is how long a finding stands, since clamd may be set up anew.
	proofLife = 10 * time.Minute
)

// clamdProofs holds a *clamdProof for each address.
var clamdProofs sync.Map

// clamdProof is what is known of one clamd's limits.
type clamdProof struct {
	mu    sync.Mutex
	until time.Time
	// An OK is true of a file of up to scanned bytes.
	scanned int64
}

// clamdScans reports whether an OK from clamd means that it scanned a file of this size.
func clamdScans(ctx context.Context, address string, timeout time.Duration, size int64) (bool, error) {
	if size <= alwaysScanned {
		return true, nil
	}
	known, _ := clamdProofs.LoadOrStore(address, &clamdProof{})
	proof, _ := known.(*clamdProof)
	proof.mu.Lock()
	fresh, scanned := time.Now().Before(proof.until), proof.scanned
	proof.mu.Unlock()
	if fresh && size <= scanned {
		return true, nil
	}

	// Twice the size spares later files a probe of their own.
	for _, try := range []int64{math.MaxInt64, 2 * size, size} {
		probe, want := overlappingArchive(try), "Heuristics.Zip.OverlappingFiles"
		if try == math.MaxInt64 {
			probe, want = bytes.NewReader(nestedArchive()), limitExceeded+"MaxRecursion"
		}
		reply, err := askClamd(ctx, address, timeout, probe)
		if err != nil {
			return false, err
		}
		if strings.Contains(reply, want) {
			proof.mu.Lock()
			defer proof.mu.Unlock()
			if !fresh || try > proof.scanned {
				proof.scanned, proof.until = try, time.Now().Add(proofLife)
			}
			return true, nil
		}
	}
	return false, nil
}

// askClamd returns clamd's reply about a stream, also if it hung up before the end.
func askClamd(ctx context.Context, address string, timeout time.Duration, content io.Reader) (string, error) {
	stream, err := dialClamd(ctx, address, timeout)
	if err != nil {
		return "", err
	}
	defer stream.close()
	if _, err = io.Copy(stream, content); err == nil {
		_, err = stream.Write(nil)
	}
	if err == nil {
		return stream.reply(timeout)
	} else if reply := stream.lastWords(); reply != "" {
		return reply, nil
	}
	return "", fmt.Errorf("asking clamd for its limits: %w", err)
}

// nestedArchive is deeper than MaxRecursion, which clamd reports if it reports limits.
var nestedArchive = sync.OnceValue(func() []byte {
	content := []byte("Sluice asks whether AlertExceedsMax is set.")
	for range 64 {
		var outer bytes.Buffer
		archive := zip.NewWriter(&outer)
		member, _ := archive.CreateHeader(&zip.FileHeader{Name: "probe"}) // a buffer takes all
		_, _ = member.Write(content)
		_ = archive.Close()
		content = outer.Bytes()
	}
	return content
})

// overlappingArchive is a zip file of this size whose directory gives a few lengths
// for one run of zeros. clamd reports that if it looks at the file at all.
func overlappingArchive(size int64) io.Reader {
	const entries, headerSize, entrySize, endSize = 8, 31, 47, 22
	le, start := binary.LittleEndian, size-entries*entrySize-endSize
	record := func(magic string, length int) []byte {
		return append([]byte(magic), make([]byte, length-len(magic))...)
	}

	header := record("PK\x03\x04", headerSize)
	header[6] = 8                   // the lengths are in the directory
	header[26], header[30] = 1, 'p' // the name's length, and the name
	var directory []byte
	for i := range uint32(entries) {
		entry := record("PK\x01\x02", entrySize)
		le.PutUint32(entry[20:], 100+i)
		le.PutUint32(entry[24:], 100+i)
		entry[28], entry[46] = 1, 'p'
		directory = append(directory, entry...)
	}
	end := record("PK\x05\x06", endSize)
	end[8], end[10] = entries, entries
	le.PutUint32(end[12:], entries*entrySize)
	le.PutUint32(end[16:], uint32(start))
	return io.MultiReader(bytes.NewReader(header), io.LimitReader(zeros{}, start-headerSize), bytes.NewReader(append(directory, end...)))
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

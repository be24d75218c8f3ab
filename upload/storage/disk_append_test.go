package storage

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

type sinkFunc func(p []byte)

func (f sinkFunc) put(p []byte) error { f(p); return nil }

func TestBufferFollowsTheSpeed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g gatherer
		defer g.drop()
		var writes []int
		send := func(chunks int, pause time.Duration) []int {
			writes = nil
			for range chunks {
				time.Sleep(pause)
				g.write(sinkFunc(func(p []byte) { writes = append(writes, len(p)) }), make([]byte, 4096))
			}
			return slices.Compact(writes)
		}
		if got := send(100, 10*time.Millisecond); !slices.Equal(got, []int{8 << 10}) {
			t.Errorf("a slow upload was written in sizes %v", got)
		}
		if got := send(1000, 0); !slices.Equal(got, []int{8 << 10, 16 << 10, 32 << 10, 64 << 10, 128 << 10, 256 << 10}) {
			t.Errorf("a fast upload was written in sizes %v", got)
		}
		if got := send(100, time.Second); !slices.Equal(got, []int{256 << 10, 8 << 10}) {
			t.Errorf("an upload that slowed down was written in sizes %v", got)
		}
	})
}

func TestLargeWriteIsNotCopied(t *testing.T) {
	var g gatherer
	var got []byte
	chunk := make([]byte, uncopiedWrite)
	g.write(sinkFunc(func(p []byte) { got = p }), chunk)
	if len(got) != len(chunk) || &got[0] != &chunk[0] || g.buf != nil {
		t.Error("the chunk did not reach the file as it was")
	}
}

// A chunked body arrives as 16 and 48 KiB in turn; the others are handlers' votes.
func TestMediumWritesAreGathered(t *testing.T) {
	for _, sizes := range [][]int{{16 << 10, 48 << 10}, {32 << 10}, {64 << 10}} {
		synctest.Test(t, func(t *testing.T) {
			var g gatherer
			defer g.drop()
			var writes []int
			for _, size := range slices.Repeat(sizes, 200) {
				g.write(sinkFunc(func(p []byte) { writes = append(writes, len(p)) }), make([]byte, size))
			}
			if last := slices.Compact(writes[len(writes)-10:]); !slices.Equal(last, []int{maxGather}) {
				t.Errorf("chunks of %v were last written in sizes %v", sizes, last)
			}
		})
	}
}

// advised notes the advice that a file gets.
type advised struct {
	vfs.File
	allocated, sent int64
}

func (*advised) WriteAt(p []byte, _ int64) (int, error) { return len(p), nil }
func (f *advised) Truncate(size int64) error            { f.allocated = size; return nil }
func (f *advised) Reserve(off, n int64)                 { f.allocated = off + n }
func (f *advised) StartWriteback(_, n int64)            { f.sent += n }

func TestReserveAndWriteback(t *testing.T) {
	file := &advised{}
	a := appender{file: file, writeback: true, expect: 64 << 30}
	chunk := make([]byte, 100_000)
	for range 1000 {
		a.put(chunk)
		if ahead := file.allocated - a.end; ahead > min(a.end, maxReserve) {
			t.Fatalf("after %d bytes, %d more are reserved", a.end, ahead)
		}
		if behind := a.end - file.sent; behind < 0 || behind >= writebackStep {
			t.Fatalf("after %d bytes, %d were sent to the device", a.end, file.sent)
		}
	}
	if a.finish(); file.allocated != a.end {
		t.Errorf("a file of %d bytes keeps %d", a.end, file.allocated)
	}
}

func (sinkFunc) gathers() bool { return false }

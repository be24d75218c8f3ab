package resumable

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"hash"
	"io"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/resumable/header"
	"github.com/sluice-gateway/sluice/app/internal/stream"
	"github.com/sluice-gateway/sluice/internal/bufpool"
	"github.com/sluice-gateway/sluice/internal/crc32c"
	"github.com/sluice-gateway/sluice/upload"
)

// A long body is checkpointed when both checkpointEvery and checkpointBytes have
// passed, which bounds what a crash loses, and in time to keep the upload alive.
const (
	checkpointEvery = 10 * time.Second
	checkpointBytes = 1 << 20
)

// quotaStep is how far ahead a body of unknown length takes its quota.
const quotaStep = 4 << 20

// intake reads a request's body, and appends what it reads to the upload.
type intake struct {
	x    *exchange
	body *stream.Body
	part upload.Part
	sum  hash.Hash // nil without Upload-Checksum
	want []byte

	size        int64 // of the upload, with the bytes since the last checkpoint
	limit       int64 // on size
	quota, room int64 // the bytes that are held, and how many more could be
	saved       time.Time

	err     error // how the body ended
	spoiled bool  // the bytes since the last checkpoint must not be kept
}

// newIntake checks what a request says of its body, which goes on at offset.
func (x *exchange) newIntake(offset int64) (in *intake, err error) {
	in = &intake{x: x, body: stream.Open(x.c, x.Stream), size: offset, limit: maxSize(x.Limits), saved: time.Now()}
	if x.state.Length > in.limit { // the request's credentials allow less than the creation's
		return nil, x.tooLarge()
	} else if x.state.Length >= 0 {
		in.limit = x.state.Length
	}
	if max(in.body.Length(), 0) > in.limit-offset {
		return nil, in.overflow()
	}
	if value := x.header("Upload-Checksum"); value != "" {
		if in.sum, in.want, err = header.Checksum(value); err != nil {
			return nil, err
		}
	}
	in.part, _, err = x.describe()
	return in, err
}

func (in *intake) overflow() error {
	if in.x.state.Length < 0 {
		return in.x.tooLarge()
	}
	return upload.Errorf(413, "length_exceeded", "the body goes past the %d bytes that Upload-Length declares", in.limit)
}

// receive stores the body, and completes the upload if that was the last of it.
func (x *exchange) receive(in *intake) error {
	if err := in.reserve(max(x.state.Length, in.size+max(in.body.Length(), 0))); err != nil {
		return err
	}
	defer context.AfterFunc(x.held, in.body.Interrupt)()

	// A request that carries the whole file feeds the chain as it goes. With a
	// checksum it cannot, or bytes that were damaged on the way might be refused.
	if in.size > 0 || in.body.Length() != x.state.Length || x.state.Length <= 0 || in.sum != nil || x.state.isPartial() {
		in.drain()
		if err := in.finish(); err != nil {
			return err
		}
		return x.complete()
	}
	form, err := x.newChain().parseArriving(in)
	if form != nil {
		defer form.Close()
	}
	if in.failure() != nil || !isRefusal(err) {
		if err := in.finish(); err != nil {
			return err
		}
	}
	if err == nil {
		err = x.publish(form)
	}
	return x.conclude(form, err)
}

// drain reads the rest of the body, through a window that fits its speed.
func (in *intake) drain() {
	sizer := bufpool.Sizer{Max: cmp.Or(in.x.WindowSize, upload.DefaultWindowSize)}
	var window *bufpool.Buffer
	defer func() { bufpool.Put(window) }()
	for size := 0; in.err == nil; {
		if size != sizer.Size() {
			size = sizer.Size()
			bufpool.Put(window)
			window = bufpool.Get(size)
		}
		n, _ := in.Read(window.B[:size]) // the error stays in in.err
		sizer.Observe(n)
	}
}

// Read returns bytes that have been appended to the upload.
func (in *intake) Read(p []byte) (int, error) {
	if in.err != nil {
		return 0, in.err
	}
	n, err := in.body.Read(p)
	if n > 0 {
		if in.err = in.keep(p[:n]); in.err != nil {
			in.spoiled = true
			return 0, in.err
		}
	}
	if in.err = err; in.body.Length() >= 0 && in.body.Received() == in.body.Length() {
		in.err = io.EOF // an interruption has come too late to matter
	}
	return n, in.err
}

func (in *intake) keep(p []byte) error {
	x, size := in.x, in.size+int64(len(p))
	if size > in.limit {
		return in.overflow()
	}
	if size > in.quota {
		if in.reserve(max(size, in.quota+min(quotaStep, in.room))) != nil {
			if err := in.reserve(size); err != nil {
				return err
			}
		}
	}
	if _, err := x.partial.Write(p); err != nil {
		return fenced(err)
	}
	in.size, x.state.CRC32C = size, crc32c.Update(x.state.CRC32C, p)
	if x.Progress != nil {
		x.Progress(in.body.Received(), in.part.Name)
	}
	if in.sum != nil {
		in.sum.Write(p)
		return nil
	}
	if age := time.Since(in.saved); size != x.state.Length &&
		(age >= x.ExpireAfter/4 || age >= checkpointEvery && size-x.partial.Size() >= checkpointBytes) {
		if err := x.checkpoint(); err != nil {
			return err
		}
		in.saved = time.Now()
		x.report(in.reserve(in.quota)) // for a new term
	}
	return nil
}

func (in *intake) reserve(size int64) error {
	room, err := in.x.hold(size)
	if err == nil {
		in.quota, in.room = size, room
	}
	return err
}

// failure returns why the body did not come to its end, or nil.
func (in *intake) failure() error {
	switch {
	case in.err == io.EOF: //nolint:errorlint // readers return io.EOF itself
		return nil
	case errors.Is(in.err, stream.ErrInterrupted):
		return errTaken
	}
	return in.err
}

// finish keeps what may be kept of the body, even of one that broke off, and
// gives back the quota that it took beyond that.
func (in *intake) finish() error {
	x, err := in.x, in.failure()
	if err == nil && in.sum != nil && !bytes.Equal(in.sum.Sum(nil), in.want) {
		err = errChecksum
	}
	if !in.spoiled && (err == nil || in.sum == nil) {
		if unsaved := x.checkpoint(); unsaved != nil {
			return unsaved
		}
	} else if stored, damaged := decodeState(x.partial.State()); damaged == nil {
		x.state = stored
	}
	if in.quota != x.share() {
		x.report(in.reserve(x.share()))
	}
	return err
}

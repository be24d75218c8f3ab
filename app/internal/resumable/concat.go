package resumable

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/sluice-gateway/sluice/app/internal/resumable/header"
	"github.com/sluice-gateway/sluice/internal/bufpool"
	"github.com/sluice-gateway/sluice/upload"
)

// concatenate answers the POST that joins partial uploads, and uses them up.
func (x *exchange) concatenate() error {
	ids, err := header.Final(x.state.Concat)
	switch {
	case err != nil:
		return err
	case x.header("Upload-Length") != "" || x.header("Upload-Defer-Length") != "" || x.c.Request.Header.ContentLength() > 0:
		return invalidHeader("a final upload has the length of its parts, and takes no Upload-Length, Upload-Defer-Length or body")
	}

	// The id follows from the request, and is as hard to guess as those of the
	// parts. So a client that sends it again, having had no answer or a failure,
	// comes to the same upload.
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q", x.Route, x.Owner, ids, x.state.Metadata))
	x.id = hex.EncodeToString(sum[:16])
	if err := x.lock(); err != nil {
		return err
	}
	if err := x.admit(); err != nil {
		return err
	}
	if err = x.loadOwn(); errors.Is(err, errNotFound) {
		err = x.beginFinal(ids)
	} else if err == nil {
		err = x.alive()
	}
	if err != nil {
		return err
	}

	if !x.whole() {
		if err := x.join(ids); err != nil {
			return x.created(err)
		}
	}
	if !x.state.ended() {
		for _, id := range ids {
			if err := x.other(id).useUp(x.id); err != nil {
				return x.created(err)
			}
		}
	}
	return x.fill(x.complete)
}

// beginFinal checks the parts and their sum. Until the parts are used up they
// hold the quota, all but that for a part which is named more than once.
func (x *exchange) beginFinal(ids []string) error {
	var repeated int64
	sizes := map[string]int64{}
	for _, id := range ids {
		size, seen := sizes[id]
		if seen {
			repeated += size
		} else {
			part := x.other(id)
			err := part.loadPart()
			if part.close(); err != nil {
				return err
			}
			size, sizes[id] = part.state.Length, part.state.Length
		}
		if size > maxSize(x.Limits)-x.state.Length {
			return x.tooLarge()
		}
		x.state.Length += size
	}
	if err := x.check(); err != nil {
		return err
	}
	return x.begin(repeated)
}

// loadPart reads a partial upload that has all its bytes, and so cannot change.
func (x *exchange) loadPart() error {
	fail := func(why string) error {
		return upload.Errorf(400, "invalid_concat", "the upload %s in Upload-Concat %s", x.id, why)
	}
	switch err := x.loadOwn(); {
	case errors.Is(err, errNotFound), err == nil && (x.state.expired() || x.state.Into != ""):
		return fail("does not exist, has expired, or was concatenated already")
	case err != nil:
		return err
	case !x.state.isPartial():
		return fail("was not created with Upload-Concat: partial")
	case !x.whole():
		return fail("is not finished")
	}
	return nil
}

// join copies the parts into the upload, all or none.
func (x *exchange) join(ids []string) error {
	window := bufpool.Get(upload.DefaultWindowSize)
	defer bufpool.Put(window)
	crc := crc32.New(crc32.MakeTable(crc32.Castagnoli))
	for _, id := range ids {
		if err := x.other(id).copyPart(io.MultiWriter(x.partial, crc), window.B); err != nil {
			return fenced(err)
		}
	}
	x.state.CRC32C = crc.Sum32()
	return x.checkpoint()
}

func (x *exchange) copyPart(w io.Writer, window []byte) error {
	defer x.close()
	if err := x.loadPart(); err != nil {
		return err
	}
	r, err := x.partial.Open(x.ctx)
	if err != nil {
		return err
	}
	defer r.Close()
	src := &storedBytes{r: r, left: x.state.Length}
	if _, err := io.CopyBuffer(w, src, window); err != nil {
		return err
	}
	return src.err
}

// useUp frees the bytes of a part that has been copied. Its state stays, because
// a client asks about each part before it repeats the concatenation.
func (x *exchange) useUp(final string) error {
	defer x.close()
	if err := x.acquire(); errors.Is(err, errNotFound) {
		return nil
	} else if err != nil || x.state.Done {
		return err
	}
	x.state.Done, x.state.Into = true, final
	return x.recordEnding()
}

// finalAlive is alive for a part that is used up: it counts for as long as its
// final upload does, and must be sent anew after that.
func (x *exchange) finalAlive() error {
	final := x.other(x.state.Into)
	defer final.close()
	if err := final.loadOwn(); err != nil {
		return err
	}
	return final.alive()
}

package storage

import (
	"encoding/binary"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/internal/crc32c"
)

// fileRecord is what the store knows of a file.
type fileRecord struct {
	Info
	sum    uint32 // the CRC32C of the stored bytes,
	summed bool   // if it is known
}

// isUsers reports whether a Catalog counts the file.
func (r *fileRecord) isUsers() bool { return !strings.HasPrefix(r.Key, ".") }

// hasUniqueKey reports whether no other upload can ever have had the key.
func (r *fileRecord) hasUniqueKey() bool { return IsID(r.ID) && strings.Contains(r.Key, r.ID) }

// An encoded fileRecord starts with recordMark, its body's length and the body's
// CRC32C, so that it can be found in the ruins of a catalog.
const (
	recordMark = "\xffSR2"
	recordHead = len(recordMark) + 8
)

const flagSummed = 1

func (r *fileRecord) texts() [10]*string {
	return [...]*string{&r.Key, &r.ID, &r.Name, &r.ContentType, &r.Encoding, &r.CRC32C, &r.SHA256, &r.MD5, &r.Owner, &r.Route}
}

// detached gives r texts of its own, in one allocation. The caller's may lie in a
// server's buffers, or keep much more alive.
func (r *fileRecord) detached() *fileRecord {
	size := 0
	for _, text := range r.texts() {
		size += len(*text)
	}
	var all strings.Builder
	all.Grow(size)
	for _, text := range r.texts() {
		start := all.Len()
		all.WriteString(*text)
		*text = all.String()[start:]
	}
	return r
}

func (r *fileRecord) appendTo(b []byte) []byte {
	b = append(append(b, recordMark...), make([]byte, 8)...)
	start := len(b)
	var flags int64
	if r.summed {
		flags |= flagSummed
	}
	for _, n := range [...]int64{
		flags, int64(r.sum), r.Size, r.DecodedSize,
		r.Created.Unix(), int64(r.Created.Nanosecond()), r.Expires.Unix(), int64(r.Expires.Nanosecond()),
	} {
		b = binary.AppendVarint(b, n)
	}
	for _, text := range r.texts() {
		b = appendText(b, *text)
	}
	binary.LittleEndian.PutUint32(b[start-8:], uint32(len(b)-start))
	binary.LittleEndian.PutUint32(b[start-4:], crc32c.Update(0, b[start:]))
	return b
}

func appendText[T string | []byte](b []byte, text T) []byte {
	return append(binary.AppendVarint(b, int64(len(text))), text...)
}

// decoder reads values from bytes. Once one is not there, all are zero.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) take(n int64) []byte {
	if d.failed = d.failed || n < 0 || n > int64(len(d.rest)); d.failed {
		return nil
	}
	taken := d.rest[:n]
	d.rest = d.rest[n:]
	return taken
}

func (d *decoder) number() int64 {
	n, size := binary.Varint(d.rest)
	if d.failed = d.failed || size <= 0; d.failed {
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

func (d *decoder) bytes() []byte   { return d.take(d.number()) }
func (d *decoder) text() string    { return string(d.bytes()) }
func (d *decoder) time() time.Time { return time.Unix(d.number(), d.number()).UTC() }

// record returns nil unless a whole and valid record comes next.
func (d *decoder) record() *fileRecord {
	head := d.take(int64(recordHead))
	if d.failed = d.failed || string(head[:len(recordMark)]) != recordMark; d.failed {
		return nil
	}
	body := decoder{rest: d.take(int64(binary.LittleEndian.Uint32(head[len(recordMark):])))}
	if d.failed = d.failed || crc32c.Update(0, body.rest) != binary.LittleEndian.Uint32(head[len(recordMark)+4:]); d.failed {
		return nil
	}
	flags := body.number()
	r := &fileRecord{summed: flags&flagSummed != 0, sum: uint32(body.number())}
	r.Size, r.DecodedSize, r.Created, r.Expires = body.number(), body.number(), body.time(), body.time()
	for _, text := range r.texts() {
		*text = body.text()
	}
	// The key becomes a path.
	if d.failed = body.failed || r.Size < 0 || CheckKey(r.Key) != nil; d.failed {
		return nil
	}
	return r
}

// action is what a step does. Its values are part of the stored format.
type action int64

const (
	putInline action = iota + 1 // publish the step's data
	putStaged                   // publish a file from staging/
	putFound                    // record the file if it is in files/
	unlink                      // remove the file and its record
	forget                      // remove the record
)

// step is what a change does to one key.
type step struct {
	action action
	file   *fileRecord
	staged string // for putStaged, the name in staging/
	data   []byte // for putInline, until the change has ended
}

func (s *step) puts() bool { return s.action < unlink }

// change is one record of the journal: a commit, a delete, or without steps the
// cancellation of the earlier change that has its id.
type change struct {
	id    string
	steps []step
}

// parts returns the encoded change, with the files' bytes uncopied at its end.
func (c *change) parts() [][]byte {
	parts := make([][]byte, 1, 1+len(c.steps))
	b := binary.AppendVarint(appendText(make([]byte, 0, 256), c.id), int64(len(c.steps)))
	for _, s := range c.steps {
		b = appendText(s.file.appendTo(binary.AppendVarint(b, int64(s.action))), s.staged)
		if s.action == putInline {
			parts = append(parts, s.data)
		}
	}
	parts[0] = b
	return parts
}

// change reads what parts wrote. The steps' data are the decoder's own bytes.
func (d *decoder) change() (c change) {
	c.id = d.text()
	for n := d.number(); n > 0 && !d.failed; n-- {
		s := step{action: action(d.number()), file: d.record(), staged: d.text()}
		d.failed = d.failed || s.action < putInline || s.action > forget || s.action == putStaged && !isStagedName(s.staged)
		c.steps = append(c.steps, s)
	}
	for i := range c.steps {
		if s := &c.steps[i]; !d.failed && s.action == putInline {
			s.data = d.take(s.file.Size)
		}
	}
	return c
}

func isStagedName(name string) bool { return CheckKey(name) == nil && !strings.Contains(name, "/") }

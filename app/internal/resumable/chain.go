package resumable

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// chain is the handlers for one attempt to complete an upload, and the storage
// that they see: one that records the key before it publishes, and where it can
// publishes the upload's own bytes in place of a copy.
type chain struct {
	storage.Storage
	x        *exchange
	handlers []upload.Handler

	// readOnly means that the store receives the bytes as they were sent. blind
	// means also that no handler looks at them, but for a CRC32C,
	// which the state has already.
	readOnly, blind bool

	form   *upload.Form
	writer storage.Writer // the file's
	hint   storage.Hint
}

func (x *exchange) newChain() *chain {
	c := &chain{Storage: x.Storage, x: x, readOnly: true, blind: true}
	c.handlers = x.Handlers(&handlers.Store{Storage: c, ID: x.id, Owner: x.Owner, Route: x.Route, OnCleanupError: x.report})
	for _, handler := range c.handlers {
		switch h := handler.(type) {
		case *handlers.Store:
			c.blind = c.blind && h.Storage == storage.Storage(c)
		case *handlers.Quota, *handlers.Progress, handlers.MaxSize, handlers.Discard:
		case *handlers.Digest:
			c.blind = c.blind && !h.SHA256 && !h.MD5
		case *handlers.ClamAV:
			c.blind = false
		default:
			c.blind, c.readOnly = false, x.ReadOnly
		}
	}
	return c
}

// parseArriving runs the chain on a body that is the whole file.
func (c *chain) parseArriving(in *intake) (*upload.Form, error) {
	if c.blind {
		if in.drain(); in.failure() != nil {
			return nil, in.failure()
		}
		return c.parseBlindly()
	}
	form, err := c.parse(in)
	if err == nil {
		in.drain() // a handler that took over may have left some
	}
	return form, err
}

// parseStored runs the chain on the checkpointed bytes.
func (c *chain) parseStored() (*upload.Form, error) {
	if c.blind {
		return c.parseBlindly()
	}
	r, err := c.x.partial.Open(c.x.ctx)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	src := &storedBytes{r: r, left: c.x.state.Length}
	form, err := c.parse(src)
	if src.err != nil {
		return form, src.err // not the client's fault, as a body that breaks off would be
	}
	return form, err
}

// parseBlindly has the handlers count the file without its being read.
func (c *chain) parseBlindly() (*upload.Form, error) {
	c.handlers = slices.Clone(c.handlers)
	for i, h := range c.handlers {
		if _, ok := h.(*handlers.Digest); ok {
			c.handlers[i] = knownCRC(c.x.state.CRC32C)
		}
	}
	return c.parse(io.LimitReader(unread{}, c.x.state.Length))
}

// parse leaves the form uncommitted. A file that the chain did not keep is an error.
func (c *chain) parse(body io.Reader) (*upload.Form, error) {
	x := c.x
	part, fields, err := x.describe()
	if err != nil {
		return nil, err
	}
	form, err := upload.ParseFile(x.ctx,
		upload.Request{Body: body, ContentLength: x.state.Length, Header: x.header, Values: fields}, part,
		upload.Options{Handlers: c.handlers, Limits: x.Limits, ChunkSize: x.ChunkSize, WindowSize: x.WindowSize, DeferCommit: true})
	if err != nil {
		return nil, err
	}
	if err = form.Stopped; err == nil && len(form.Skipped) > 0 {
		err = upload.Errorf(422, "file_skipped", "the file %q was not kept: %v", part.Name, form.Skipped[0].Reason)
	}
	if err != nil {
		x.report(form.Close())
		return nil, err
	}
	c.form = form
	return form, nil
}

// Create implements storage.Storage. The first writer is the file's.
func (c *chain) Create(ctx context.Context, hint storage.Hint) (w storage.Writer, err error) {
	if c.writer != nil {
		return c.Storage.Create(ctx, hint)
	}
	if w = new(counter); !c.readOnly {
		if w, err = c.Storage.Create(ctx, hint); err != nil {
			return nil, err
		}
	}
	c.writer, c.hint = w, hint
	return w, nil
}

// Commit implements storage.Storage.
func (c *chain) Commit(ctx context.Context, entries ...*storage.Entry) error {
	if i := slices.IndexFunc(entries, func(e *storage.Entry) bool { return e.Writer == c.writer }); i >= 0 {
		if err := c.prepare(ctx, entries[i]); err != nil {
			for _, entry := range entries {
				c.x.report(entry.Writer.Abort())
			}
			return err
		}
	}
	return c.Storage.Commit(ctx, entries...)
}

// prepare records the attempt, and gives the file's entry its bytes.
func (c *chain) prepare(ctx context.Context, entry *storage.Entry) error {
	x := c.x
	counted, borrowed := entry.Writer.(*counter)
	if borrowed && counted.n != x.state.Length {
		return fmt.Errorf("a chain that is declared read-only made %d bytes of %d", counted.n, x.state.Length)
	}
	x.state.File = &publication{Attempt: storage.NewID(), Key: entry.Info.Key}
	if c.form != nil && len(c.form.Files) > 0 {
		x.state.File.DetectedType = c.form.Files[0].DetectedType
	}
	if err := x.checkpoint(); err != nil || !borrowed {
		return err
	}
	c.hint.Key = entry.Info.Key
	staged, err := x.partial.Stage(ctx, c.hint)
	if err == nil {
		entry.Writer = staged
	}
	return fenced(err)
}

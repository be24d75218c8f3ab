package resumable

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// lockWait bounds the wait for a holder that cannot yield at once, since it is
// running the chain.
const lockWait = 20 * time.Second

// exchange is one request's, or one sweep's, work on one upload.
type exchange struct {
	*Server
	*Policy
	ctx context.Context
	c   *fasthttp.RequestCtx

	id      string
	partial storage.Partial
	state   state

	held            context.Context
	unlock, release func()
}

// other returns an exchange for another upload of the same request.
func (x *exchange) other(id string) *exchange {
	return &exchange{Server: x.Server, Policy: x.Policy, ctx: x.ctx, c: x.c, id: id}
}

// close gives back the lock last, so that the next holder finds all else free.
func (x *exchange) close() {
	x.closePartial()
	if x.release != nil {
		x.release()
	}
	if x.unlock != nil {
		x.unlock()
	}
}

func (x *exchange) closePartial() {
	if x.partial != nil {
		x.report(x.partial.Close())
		x.partial = nil
	}
}

// load reads the upload, whoever owns it.
func (x *exchange) load() error {
	x.closePartial()
	partial, err := x.Storage.OpenPartial(x.ctx, x.id)
	if errors.Is(err, storage.ErrNotFound) {
		return errNotFound
	} else if err != nil {
		return err
	}
	x.partial = partial
	if x.state, err = decodeState(partial.State()); err != nil {
		return fmt.Errorf("upload %s: %w", x.id, err)
	}
	return nil
}

// loadOwn reads the upload, which does not exist for other owners and routes.
func (x *exchange) loadOwn() error {
	err := x.load()
	if err == nil && !x.owns(x.state.Route, x.state.Owner) {
		return errNotFound
	}
	return err
}

func (x *exchange) owns(route, owner string) bool {
	return route == x.Route && (x.AnyOwner || owner == x.Owner)
}

func (x *exchange) lock() (err error) {
	wait, cancel := context.WithTimeout(x.ctx, lockWait)
	defer cancel()
	if x.held, x.unlock, err = x.Locker.Lock(wait, x.id); err != nil && wait.Err() != nil {
		return errLocked
	}
	return err
}

// acquire locks and reads the upload. It looks at the owner first, so that a
// stranger cannot interrupt a request.
func (x *exchange) acquire() error {
	if err := x.loadOwn(); err != nil {
		return err
	}
	return x.lockOwn()
}

// lockOwn takes the lock, and reads what the last holder has left.
func (x *exchange) lockOwn() error {
	if err := x.lock(); err != nil {
		return err
	}
	return x.loadOwn()
}

// alive returns why the upload can be neither resumed nor called a success.
func (x *exchange) alive() error {
	switch s := &x.state; {
	case s.Refusal != nil:
		return upload.Errorf(410, "upload_refused", "the upload was refused: %s", s.Refusal.Detail)
	case s.Into != "":
		return x.finalAlive()
	case s.Done && s.File != nil:
		if info, err := x.stored(); err != nil || info != nil {
			return err
		}
		return errDeleted
	case !s.Done && s.expired():
		return errExpired
	}
	return nil
}

func (x *exchange) admit() (err error) {
	if x.Admit != nil {
		x.release, err = x.Admit()
	}
	return err
}

// checkpoint makes the state and the bytes written so far durable.
func (x *exchange) checkpoint() error { return x.store(x.partial.Checkpoint) }

// store has the Partial write the state, with a new term.
func (x *exchange) store(write func(context.Context, []byte) error) error {
	if coord.Lost(x.held) {
		return errTaken
	}
	x.renew()
	return fenced(write(x.ctx, x.state.encode()))
}

func (x *exchange) renew() { x.state.Expires = time.Now().Add(x.ExpireAfter).UTC() }

// whole reports whether all bytes are there.
func (x *exchange) whole() bool { return x.partial.Size() == x.state.Length }

func (x *exchange) header(name string) string { return string(x.c.Request.Header.Peek(name)) }

// answer describes the upload, after all has gone well.
func (x *exchange) answer(status int) {
	h := &x.c.Response.Header
	h.SetStatusCode(status)
	h.Set("Cache-Control", "no-store")
	h.Set("Upload-Offset", strconv.FormatInt(x.partial.Size(), 10))
	switch {
	case !x.state.Done:
		h.Set("Upload-Expires", x.state.Expires.Format(http.TimeFormat))
	case x.state.File != nil && x.FileURL != nil:
		h.Set("Content-Location", x.FileURL(x.id, x.state.File.Key))
	}
}

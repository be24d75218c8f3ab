package app

import (
	"context"
	"fmt"
	"io"
	"iter"
	"syscall"
	"testing"

	"github.com/sluice-gateway/sluice/upload/storage"
)

func TestAFailureAtEveryStorageCall(t *testing.T) {
	const yaml = twoOwners + `
fsync: false
routes:
  - {path: /plain, tus: /plain-tus/, chain: [quota: {owner: 1MB}, digest, store]}
  - {path: /packed, tus: /packed-tus/, key: "a/{name}", chain: [quota: {owner: 1MB}, compress, store]}
`
	for _, fault := range []struct {
		name   string
		errno  syscall.Errno
		late   bool
		status int
	}{
		{"no space", syscall.ENOSPC, false, 507},
		{"I/O error", syscall.EIO, false, 500},
		{"failed sync", syscall.EIO, true, 500},
		{"too many open files", syscall.EMFILE, false, 503},
	} {
		t.Run(fault.name, func(t *testing.T) {
			seen := map[string]bool{}
			for _, path := range []string{"/plain", "/packed"} {
				for name := range new(trial).flows("", "") {
					if path == "/packed" && name == "tus from parts" {
						continue // the longest flow, and the chain has no part in joining
					}
					t.Run(path[1:]+" "+name, func(t *testing.T) {
						dir := t.TempDir()
						disk, err := storage.OpenDisk(dir, storage.DiskOptions{NoSync: true})
						if err != nil {
							t.Fatal(err)
						}
						t.Cleanup(func() { disk.Close() })
						store := &failingStore{Resumer: disk, err: fmt.Errorf("%s: %w", faultText, fault.errno), late: fault.late}
						s := newServer(t, dir, yaml, Options{Storage: store})
						tr := newTrial(s, &store.wire)
						tr.status = fault.status
						tr.eachCall(tr.flows(path, path+"-tus/")[name], seen)
					})
				}
			}
			wantSeen(t, seen, "Create", "Write", "Close", "Commit", "Open", "Stat", "Delete", "CreatePartial", "OpenPartial",
				"DeletePartial", "Partial.Write", "Checkpoint", "Partial.Open", "Stage", "Release", "Partial.Close")
		})
	}
}

// failingStore fails the call that its wire picks.
type failingStore struct {
	storage.Resumer
	wire tripwire
	err  error
	// late lets the call take effect first, where the interface allows that.
	late bool
}

func (s *failingStore) change(call string, do func() error) error {
	if !s.wire.hit(call) {
		return do()
	}
	if s.late {
		_ = do()
	}
	return s.err
}

func (s *failingStore) Create(ctx context.Context, hint storage.Hint) (storage.Writer, error) {
	if s.wire.hit("Create") {
		return nil, s.err
	}
	w, err := s.Resumer.Create(ctx, hint)
	return failingWriter{w, s}, err
}

func (s *failingStore) Commit(ctx context.Context, entries ...*storage.Entry) error {
	if s.wire.hit("Commit") {
		for _, entry := range entries {
			_ = entry.Writer.Abort()
		}
		return s.err
	}
	for _, entry := range entries {
		if w, ok := entry.Writer.(failingWriter); ok {
			entry.Writer = w.Writer
		}
	}
	return s.Resumer.Commit(ctx, entries...)
}

func (s *failingStore) Open(ctx context.Context, key string) (storage.Reader, storage.Info, error) {
	if s.wire.hit("Open") {
		return nil, storage.Info{}, s.err
	}
	return s.Resumer.Open(ctx, key)
}

func (s *failingStore) Stat(ctx context.Context, key string) (storage.Info, error) {
	if s.wire.hit("Stat") {
		return storage.Info{}, s.err
	}
	return s.Resumer.Stat(ctx, key)
}

func (s *failingStore) Delete(ctx context.Context, key string) error {
	return s.change("Delete", func() error { return s.Resumer.Delete(ctx, key) })
}

func (s *failingStore) CreatePartial(ctx context.Context, id string, state []byte) (storage.Partial, error) {
	if s.wire.hit("CreatePartial") {
		return nil, s.err
	}
	p, err := s.Resumer.CreatePartial(ctx, id, state)
	return failingPartial{p, s}, err
}

func (s *failingStore) OpenPartial(ctx context.Context, id string) (storage.Partial, error) {
	if s.wire.hit("OpenPartial") {
		return nil, s.err
	}
	p, err := s.Resumer.OpenPartial(ctx, id)
	return failingPartial{p, s}, err
}

func (s *failingStore) DeletePartial(ctx context.Context, id string) error {
	return s.change("DeletePartial", func() error { return s.Resumer.DeletePartial(ctx, id) })
}

// ListPartials lists nothing, so that the sweep does not take a request's fault.
func (*failingStore) ListPartials(context.Context) iter.Seq2[string, error] {
	return func(func(string, error) bool) {}
}

type failingWriter struct {
	storage.Writer
	s *failingStore
}

func (w failingWriter) Write(p []byte) (n int, err error) {
	err = w.s.change("Write", func() error { n, err = w.Writer.Write(p); return err })
	return n, err
}

func (w failingWriter) Close() error { return w.s.change("Close", w.Writer.Close) }

type failingPartial struct {
	storage.Partial
	s *failingStore
}

func (p failingPartial) Write(b []byte) (n int, err error) {
	err = p.s.change("Partial.Write", func() error { n, err = p.Partial.Write(b); return err })
	return n, err
}

func (p failingPartial) Checkpoint(ctx context.Context, state []byte) error {
	return p.s.change("Checkpoint", func() error { return p.Partial.Checkpoint(ctx, state) })
}

func (p failingPartial) Release(ctx context.Context, state []byte) error {
	return p.s.change("Release", func() error { return p.Partial.Release(ctx, state) })
}

func (p failingPartial) Open(ctx context.Context) (io.ReadCloser, error) {
	if p.s.wire.hit("Partial.Open") {
		return nil, p.s.err
	}
	return p.Partial.Open(ctx)
}

func (p failingPartial) Stage(ctx context.Context, hint storage.Hint) (storage.Writer, error) {
	if p.s.wire.hit("Stage") {
		return nil, p.s.err
	}
	return p.Partial.Stage(ctx, hint)
}

func (p failingPartial) Close() error {
	if err := p.Partial.Close(); !p.s.wire.hit("Partial.Close") {
		return err
	}
	return p.s.err
}

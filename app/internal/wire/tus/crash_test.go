package tus

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/coord"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// watched is a storage that calls step before and after each change. To the
// disk, steps that fail from some point on look like a process that was killed.
type watched struct {
	storage.Resumer
	step           func(name string) error
	creates, reads atomic.Int32
}

func (w *watched) around(name string, change func() error) error {
	if err := w.step(name); err != nil {
		return err
	}
	if err := change(); err != nil {
		return err
	}
	return w.step("after " + name)
}

func (w *watched) Create(ctx context.Context, hint storage.Hint) (storage.Writer, error) {
	w.creates.Add(1)
	return w.Resumer.Create(ctx, hint)
}

func (w *watched) Commit(ctx context.Context, entries ...*storage.Entry) error {
	defer entries[0].Writer.Abort()
	return w.around("commit", func() error { return w.Resumer.Commit(ctx, entries...) })
}

func (w *watched) Delete(ctx context.Context, key string) error {
	return w.around("delete", func() error { return w.Resumer.Delete(ctx, key) })
}

func (w *watched) DeletePartial(ctx context.Context, id string) error {
	return w.around("delete partial", func() error { return w.Resumer.DeletePartial(ctx, id) })
}

func (w *watched) CreatePartial(ctx context.Context, id string, state []byte) (storage.Partial, error) {
	if err := w.step("create partial"); err != nil {
		return nil, err
	}
	p, err := w.Resumer.CreatePartial(ctx, id, state)
	return watchedPartial{p, w}, err
}

func (w *watched) OpenPartial(ctx context.Context, id string) (storage.Partial, error) {
	p, err := w.Resumer.OpenPartial(ctx, id)
	return watchedPartial{p, w}, err
}

type watchedPartial struct {
	storage.Partial
	w *watched
}

func (p watchedPartial) Open(ctx context.Context) (io.ReadCloser, error) {
	p.w.reads.Add(1)
	return p.Partial.Open(ctx)
}

func (p watchedPartial) Checkpoint(ctx context.Context, state []byte) error {
	return p.w.around("checkpoint", func() error { return p.Partial.Checkpoint(ctx, state) })
}

func (p watchedPartial) Release(ctx context.Context, state []byte) error {
	return p.w.around("release", func() error { return p.Partial.Release(ctx, state) })
}

// takenKey makes the store give the file another key than the one it asks for.
func takenKey(f *fixture) {
	w, _ := f.disk.Create(context.Background(), storage.Hint{})
	if _, err := f.disk.Stat(context.Background(), "dir/same"); err != nil {
		f.disk.Commit(context.Background(), &storage.Entry{Writer: w, Info: storage.Info{Key: "dir/same"}})
	}
	w.Abort()
	build := f.chain
	f.chain = func(s *handlers.Store) []upload.Handler {
		s.Key = func(upload.KeyInfo) (string, error) { return "dir/same", nil }
		return build(s)
	}
}

func TestCrashAtEveryStepPublishesOnce(t *testing.T) {
	data := random(1000)
	for kind, chain := range chains {
		for variant := range 4 {
			concat, told := variant&1 == 1, variant&2 == 2
			chain := func(f *fixture) {
				if chain(f); !told {
					f.Application = nil
				}
			}
			t.Run(fmt.Sprint(kind, "/concat=", concat, "/told=", told), func(t *testing.T) {
				for survive, crashed := int32(0), true; crashed; survive++ {
					var left atomic.Int32
					left.Store(1000)
					f := start(t, chain, takenKey, func(f *fixture) {
						f.Storage = &watched{Resumer: f.disk, step: func(string) error {
							if left.Add(-1) < 0 {
								return storage.ErrUnavailable
							}
							return nil
						}}
					})
					next := startOn(t, f.disk, chain, takenKey)
					url, uploads := "", 1
					if concat {
						uploads++
						final := "Upload-Concat: final;" + f.do("POST", "/tus/", data, length(1000), partial).header.Get("Location")
						left.Store(survive)
						crashed = f.do("POST", "/tus/", nil, final).status != 201
						url = next.create(final)
					} else {
						url = f.create(length(1000))
						left.Store(survive)
						crashed = f.patch(url, 0, data).status != 204
						if offset, _ := strconv.Atoi(next.head(url).is(200).header.Get("Upload-Offset")); offset < 1000 {
							next.patch(url, offset, data[offset:]).is(204)
						}
					}
					next.holds(url, data)
					used, _ := next.Quotas.Used(context.Background(), "")
					next.has(2, uploads, used)
					if forms := append(f.forms(), next.forms()...); told && (len(forms) == 0 || forms[0].Files[0].Key != forms[len(forms)-1].Files[0].Key) {
						t.Fatalf("after %d steps: %d deliveries, or of different files", survive, len(forms))
					}
				}
			})
		}
	}
}

func TestBytesAreCopiedOnlyWhenNeeded(t *testing.T) {
	type cost struct{ creates, reads int32 }
	for kind, want := range map[string][2]cost{"counting": {}, "read-only": {{0, 0}, {0, 1}}, "rewriting": {{1, 0}, {1, 1}}} {
		for first := range 2 {
			w := &watched{step: func(string) error { return nil }}
			f := start(t, chains[kind], func(f *fixture) { w.Resumer, f.Storage = f.disk, w })
			url := f.do("POST", "/tus/", random(first), length(10)).is(201).header.Get("Location")
			f.patch(url, first, random(10-first)).is(204)
			if got := (cost{w.creates.Load(), w.reads.Load()}); got != want[first] {
				t.Errorf("%s, from offset %d: %+v, want %+v", kind, first, got, want[first])
			}
		}
	}
}

// losable is a Locker that excludes nobody, like one whose lease has run out.
type losable struct{ held context.Context }

func (l losable) Lock(context.Context, string) (context.Context, func(), error) {
	return l.held, func() {}, nil
}

func TestHolderThatLostItsLockCannotWrite(t *testing.T) {
	data := random(10)
	for _, told := range []bool{true, false} {
		held, lose := context.WithCancelCause(context.Background())
		defer lose(nil)
		old := start(t, func(f *fixture) { f.Locker = losable{held} })
		next := startOn(t, old.disk)
		url := old.create(length(10))
		conn := old.hang(url, 0, 10, []byte("xxxx"))
		if told {
			lose(coord.ErrLockLost)
		} else {
			next.patch(url, 0, data[:2]).is(204)
			conn.Write([]byte("xxxxxx"))
		}
		conn.SetReadDeadline(time.Now().Add(20 * time.Second))
		status := make([]byte, 12)
		if io.ReadFull(conn, status); string(status) != "HTTP/1.1 409" {
			t.Fatalf("the old holder got %q", status)
		}
		offset := map[bool]int{true: 0, false: 2}[told]
		next.patch(url, offset, data[offset:]).is(204)
		next.holds(url, data)
	}
}

func TestTwoHoldersThatCompleteLeaveOneFile(t *testing.T) {
	for variant := range 4 {
		moment, told := []string{"commit", "after commit"}[variant&1], variant&2 == 2
		paused, resume := make(chan struct{}), make(chan struct{})
		old := start(t, chains["rewriting"], func(f *fixture) {
			if !told {
				f.Application = nil
			}
			f.Storage = &watched{Resumer: f.disk, step: func(name string) error {
				if name == moment {
					close(paused)
					<-resume
				}
				return nil
			}}
		})
		next := startOn(t, old.disk) // with locks of its own
		url := old.create(length(10))
		status := make(chan int)
		go func() { status <- old.patch(url, 0, random(10)).status }()
		<-paused
		next.head(url).is(200, at(10))
		close(resume)
		if got := <-status; got != 409 || len(old.forms()) != 0 {
			t.Errorf("the old holder answered %d, and delivered %d forms", got, len(old.forms()))
		}
		next.holds(url, random(10))
		next.has(1, 1, 10)
	}
}

func TestRefusalOfALateHolderSparesTheAcceptedFile(t *testing.T) {
	told, answer := make(chan struct{}), make(chan struct{})
	old := start(t, func(f *fixture) {
		f.deliver = func(*upload.Form) error {
			close(told)
			<-answer
			return upload.Errorf(409, "duplicate", "it is recorded already")
		}
	})
	next := startOn(t, old.disk) // with locks of its own
	url := old.create(length(10))
	status := make(chan int)
	go func() { status <- old.patch(url, 0, random(10)).status }()
	<-told
	next.head(url).is(200, at(10))
	close(answer)
	<-status
	next.holds(url, random(10))
}

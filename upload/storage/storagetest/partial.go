package storagetest

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// create returns the id of a new Partial that holds data.
func (s suite) create(data []byte) string {
	s.Helper()
	id := storage.NewID()
	p, err := s.resumer().CreatePartial(s.Context(), id, []byte("created"))
	s.ok(err)
	if len(data) > 0 {
		s.ok(write(p, data, mixedPieces...))
		s.ok(p.Checkpoint(s.Context(), []byte("created")))
	}
	s.ok(p.Close())
	return id
}

func (s suite) resume(id string) storage.Partial {
	s.Helper()
	p, err := s.resumer().OpenPartial(s.Context(), id)
	s.ok(err)
	s.Cleanup(func() { _ = p.Close() })
	return p
}

func (s suite) wantPartial(p storage.Partial, data []byte, state string) {
	s.Helper()
	if p.Size() != int64(len(data)) || string(p.State()) != state {
		s.Fatalf("got size %d and state %q, want %d and %q", p.Size(), p.State(), len(data), state)
	}
	r, err := p.Open(s.Context())
	s.ok(err)
	defer r.Close()
	got, err := io.ReadAll(r)
	s.ok(err)
	s.same("the partial", got, data)
}

// lose writes for a holder that is about to be fenced off, and may know it.
func (s suite) lose(p storage.Partial, data []byte) {
	s.Helper()
	if err := write(p, data, mixedPieces...); !errors.Is(err, storage.ErrConflict) {
		s.ok(err)
	}
}

func testResume(s suite) {
	id := s.create(nil)
	s.wantPartial(s.resume(id), nil, "created")
	var all []byte
	for i, size := range []int{1, 0, 100_000, large, 7} {
		data, state := Bytes(byte(i), size), fmt.Sprint("state\x00\xff\n", i)
		p := s.resume(id)
		s.ok(write(p, data, mixedPieces...))
		s.ok(p.Checkpoint(s.Context(), []byte(state)))
		// The same holder goes on.
		s.ok(write(p, []byte("more"), 3))
		s.ok(p.Checkpoint(s.Context(), []byte(state)))
		all = append(append(all, data...), "more"...)
		s.wantPartial(p, all, state)
		s.ok(p.Close())
		s.wantPartial(s.resume(id), all, state)
	}
	s.wantKeys("")
}

func testTentative(s suite) {
	for _, size := range []int{5, large} {
		id := s.create([]byte("kept"))
		p := s.resume(id)
		s.ok(write(p, Bytes(1, size), mixedPieces...))
		s.wantPartial(p, []byte("kept"), "created")
		s.wantPartial(s.resume(id), []byte("kept"), "created")
		s.ok(p.Close())

		p = s.resume(id)
		s.ok(write(p, []byte("!"), 1))
		s.ok(p.Checkpoint(s.Context(), nil))
		s.wantPartial(s.resume(id), []byte("kept!"), "")
	}
}

func testPartialMissing(s suite) {
	for _, id := range []string{storage.NewID(), "", "..", "../files", "short"} {
		_, err := s.resumer().OpenPartial(s.Context(), id)
		s.is("OpenPartial "+id, err, storage.ErrNotFound)
		s.is("DeletePartial "+id, s.resumer().DeletePartial(s.Context(), id), storage.ErrNotFound)
	}
	_, err := s.resumer().CreatePartial(s.Context(), "../x", nil)
	s.is("CreatePartial with a bad id", err, storage.ErrNotFound)
	id := s.create([]byte("kept"))
	_, err = s.resumer().CreatePartial(s.Context(), id, nil)
	s.is("CreatePartial with an id in use", err, storage.ErrConflict)
	s.wantPartial(s.resume(id), []byte("kept"), "created")
}

func testStage(s suite) {
	ctx := s.Context()
	for _, size := range []int{0, 10, large} {
		data, key := Bytes(1, size), fmt.Sprint("staged/", size)
		id := s.create(data)
		// Neither this holder's tentative bytes nor another's are staged.
		other, p := s.resume(id), s.resume(id)
		s.ok(write(other, Bytes(2, 100_000), mixedPieces...))
		s.ok(write(p, []byte("tentative"), 9))

		w, err := p.Stage(ctx, storage.Hint{Key: key})
		s.ok(err)
		s.ok(w.Abort())
		s.wantPartial(s.resume(id), data, "created")

		w, err = p.Stage(ctx, storage.Hint{})
		s.ok(err)
		s.ok(s.store.Commit(ctx, &storage.Entry{Writer: w, Info: storage.Info{Key: key}}))
		s.lose(other, Bytes(3, 100_000))
		s.ok(other.Close())
		s.wantFile(key, data)
		s.wantPartial(s.resume(id), data, "created")
		s.ok(s.resumer().DeletePartial(ctx, id))
		s.wantFile(key, data)
	}
}

func testRelease(s suite) {
	ctx := s.Context()
	id := s.create([]byte("bytes"))
	stale, p := s.resume(id), s.resume(id)
	w, err := p.Stage(ctx, storage.Hint{})
	s.ok(err)
	s.ok(s.store.Commit(ctx, &storage.Entry{Writer: w, Info: storage.Info{Key: "done"}}))
	s.ok(p.Release(ctx, []byte("ended")))
	s.is("Release by a stale holder", stale.Release(ctx, []byte("stale")), storage.ErrConflict)
	s.wantFile("done", []byte("bytes"))

	p = s.resume(id)
	if p.Size() != 5 || string(p.State()) != "ended" {
		s.Fatalf("after Release: size %d, state %q", p.Size(), p.State())
	}
	_, err = p.Open(ctx)
	s.is("Open after Release", err, storage.ErrNotFound)
	s.ok(p.Release(ctx, []byte("ended again")))
	s.same("state", s.resume(id).State(), []byte("ended again"))
	s.ok(s.resumer().DeletePartial(ctx, id))
}

func testFirstCheckpointWins(s suite) {
	for _, size := range []int{3, 200_000, large} {
		for winner := range 2 {
			id := s.create([]byte("base"))
			holders := []storage.Partial{s.resume(id), s.resume(id)}
			for i, p := range holders {
				s.ok(write(p, Bytes(byte(i), size+i), mixedPieces...))
			}
			loser := holders[1-winner]
			s.ok(holders[winner].Checkpoint(s.Context(), []byte("won")))
			s.lose(loser, Bytes(9, 100_000))
			s.is("the second Checkpoint", loser.Checkpoint(s.Context(), []byte("lost")), storage.ErrConflict)
			_ = loser.Close() // it may repeat the conflict
			s.wantPartial(s.resume(id), append([]byte("base"), Bytes(byte(winner), size+winner)...), "won")
		}
	}
}

func testLateWriter(s suite) {
	id := s.create(nil)
	late, p := s.resume(id), s.resume(id)
	data := Bytes(1, large)
	s.ok(write(p, data, mixedPieces...))
	s.ok(p.Checkpoint(s.Context(), []byte("won")))
	s.lose(late, Bytes(2, large))
	s.is("the late Checkpoint", late.Checkpoint(s.Context(), nil), storage.ErrConflict)
	_ = late.Close() // it may repeat the conflict
	s.wantPartial(s.resume(id), data, "won")

	// A checkpoint fences others off even if it changes nothing.
	late = s.resume(id)
	s.ok(p.Checkpoint(s.Context(), []byte("won")))
	s.is("after an empty Checkpoint", late.Checkpoint(s.Context(), nil), storage.ErrConflict)
}

func testPartialDeleted(s suite) {
	id := s.create([]byte("bytes"))
	p := s.resume(id)
	s.ok(write(p, Bytes(1, 100_000), mixedPieces...))
	s.ok(s.resumer().DeletePartial(s.Context(), id))
	s.is("Checkpoint", p.Checkpoint(s.Context(), nil), storage.ErrConflict)
	_, err := s.resumer().OpenPartial(s.Context(), id)
	s.is("OpenPartial", err, storage.ErrNotFound)
}

func testListPartials(s suite) {
	s.put("file", "x")
	ids := []string{s.create(nil), s.create([]byte("x")), s.create([]byte("y")), s.create(nil)}
	s.ok(s.resume(ids[2]).Release(s.Context(), nil))
	s.ok(s.resumer().DeletePartial(s.Context(), ids[3]))
	var got []string
	for id, err := range s.resumer().ListPartials(s.Context()) {
		s.ok(err)
		got = append(got, id)
	}
	slices.Sort(got)
	if want := slices.Sorted(slices.Values(ids[:3])); !slices.Equal(got, want) {
		s.Fatalf("ListPartials = %q, want %q", got, want)
	}
	for _, err := range s.resumer().ListPartials(s.Context()) {
		s.ok(err)
		break // the iterator panics if it goes on
	}
	s.wantKeys("", "file")
}

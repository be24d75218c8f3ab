package app

import (
	"errors"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/batch"
	"github.com/sluice-gateway/sluice/app/internal/resume"
	"github.com/sluice-gateway/sluice/app/internal/transfer"
	"github.com/sluice-gateway/sluice/upload/storage"
)

func TestAbandonedPiecesExpireAndLeaveAnEnding(t *testing.T) {
	for name, send := range map[string]func(series, int) *reply{"placed": series.dropzone, "aside": series.webUploader} {
		t.Run(name, func(t *testing.T) {
			s := newServer(t, t.TempDir(), twoOwners+"routes: [{path: /upload, chain: [quota: {owner: 20B}, store]}]")
			setup := s.current.Load()
			setup.stopUpkeep() // the test sweeps by itself
			setup.upkeep.Wait()
			uploads := setup.routes[0].unfinished
			f := series{s.serve(), "aaaabbbbccccdddd", someUUID, []string{as(annKey)}}

			send(f, 0).want(200)
			uploads.Term = 300 * time.Millisecond
			send(f, 2).want(200)
			s.put("/upload/b", "12345", f.headers...).want(413)
			sweepUntil(t, uploads, "the pieces are gone", func() bool { return len(s.filesIn("partials/data")) == 0 })
			s.put("/upload/b", "12345", f.headers...).want(201)
			send(f, 1).refused(410, "upload_refused", "expired")
			sweepUntil(t, uploads, "the ending is gone", func() bool { return len(s.filesIn("partials")) == 0 })
			s.wantFiles(1)
		})
	}
}

func sweepUntil(t *testing.T, uploads *resume.Uploads, what string, holds func() bool) {
	t.Helper()
	eventually(t, what, func() bool { return uploads.Sweep(t.Context()) == nil && holds() })
}

func TestTheEndingOfAJoinedFileExpiresWithoutTheFile(t *testing.T) {
	s := start(t, "routes: [{path: /upload, tus_expire_after: 1s}]")
	f := series{server: s, text: "a", id: someUUID}
	url := f.dropzone(0).created().Files[0].URL
	eventually(t, "the ending is gone", func() bool { return len(s.filesIn("partials")) == 0 })
	s.get(url).want(200)
}

func TestPlacedPiecesInACopyOfTheStore(t *testing.T) {
	const config = "routes: [{path: /upload}]"
	s := start(t, config)
	f := series{server: s, text: "aaaabbbbccccd", id: someUUID}
	f.dropzone(2).want(200)
	f.dropzone(0).want(200)
	disk := s.current.Load().routes[0].Store.Storage.(*storage.Disk)

	backup, copied := t.TempDir(), t.TempDir()
	to, err := storage.OpenDisk(copied, storage.DiskOptions{})
	if err != nil {
		t.Fatal(err)
	}
	copier, err := transfer.New(t.Context(), to, transfer.Options{Source: s.Dir, Pace: batch.Pace{Parallel: 1, Meter: batch.Silent{}}})
	if err == nil {
		err = copier.Pass(t.Context(), disk)
	}
	if err := errors.Join(err, to.Close(), disk.Backup(t.Context(), backup)); err != nil {
		t.Fatal(err)
	}

	// A careless copy has the list of the pieces, but not their bytes.
	careless := t.TempDir()
	copyStates(t, disk, careless)
	for _, dir := range []string{backup, copied} {
		f.server = startIn(t, dir, config)
		f.dropzone(3).want(200)
		f.wantStored(f.dropzone(1), "a.txt", f.text)
	}
	f.server = startIn(t, careless, config)
	f.dropzone(3).refused(410, "upload_refused", "no longer has")
	f.dropzone(1).refused(410, "upload_refused")
}

func copyStates(t *testing.T, from *storage.Disk, dir string) {
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	to, err := storage.OpenDisk(dir, storage.DiskOptions{})
	check(err)
	for id, err := range from.ListPartials(t.Context()) {
		check(err)
		p, err := from.OpenPartial(t.Context(), id)
		check(err)
		empty, err := to.CreatePartial(t.Context(), id, p.State())
		check(err)
		check(errors.Join(p.Close(), empty.Close()))
	}
	check(to.Close())
}

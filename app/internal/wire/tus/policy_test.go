package tus

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"sync/atomic"
	"testing"

	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

func TestSizeAndQuotaHoldOnEveryWay(t *testing.T) {
	for code, limit := range map[string]func(*fixture){
		"file_too_large": func(f *fixture) { f.Limits.MaxFileSize = 100 },
		"quota_exceeded": func(f *fixture) { f.OwnerQuota = 100 },
	} {
		t.Run(code, func(t *testing.T) {
			f := start(t, limit)
			f.do("POST", "/tus/", nil, length(101)).is(413, code)

			url := f.create(deferred)
			f.patch(url, 0, chunked(random(60))).is(204)
			f.patch(url, 60, random(41)).is(413, code)
			f.patch(url, 60, chunked(random(41))).is(413, code)
			f.patch(url, 60, []byte{}, length(101)).is(413, code)
			f.patch(url, 60, []byte{}, length(59)).is(400)
			f.has(0, 1, 60)
			f.patch(url, 60, chunked(random(40)), length(100)).is(204)
			f.do("DELETE", url, nil).is(204)

			part := f.do("POST", "/tus/", random(50), length(50), partial).is(201).header.Get("Location")
			f.do("POST", "/tus/", nil, fmt.Sprintf("Upload-Concat: final;%s %[1]s %[1]s", part)).is(413, code)
			f.has(0, 1, 50)
			f.holds(f.create(fmt.Sprintf("Upload-Concat: final;%s %[1]s", part)), bytes.Repeat(random(50), 2))
			f.has(1, 2, 100)
		})
	}
}

func TestOnlyFinishedPartsAreConcatenated(t *testing.T) {
	f := start(t)
	part := f.create(length(0), partial)
	f.do("POST", "/tus/", nil, "Upload-Concat: final;"+part+" "+f.create(length(1), partial)).is(400, "not finished")
	f.do("POST", "/tus/", nil, "Upload-Concat: final;"+f.create(length(1))).is(400, "not created with")
	f.do("POST", "/tus/", nil, "Upload-Concat: final;"+part, length(0)).is(400, "takes no Upload-Length")
	f.do("GET", part, nil).is(409)
	f.has(0, 3, 2)
}

func TestUsedPartAnswersWhileItsFinalUploadLives(t *testing.T) {
	f := start(t)
	part := f.do("POST", "/tus/", random(5), length(5), partial).is(201).header.Get("Location")
	final := f.create("Upload-Concat: final;" + part)
	f.head(part).is(200, at(5))
	f.do("POST", "/tus/", nil, "Upload-Concat: final;"+part, named("again")).is(400, "concatenated already")
	f.do("DELETE", final, nil).is(204)
	f.head(part).is(404)
	f.has(0, 1, 0)
}

func TestRulesAreCheckedBeforeTheBytes(t *testing.T) {
	f := start(t, func(f *fixture) {
		f.Rules = upload.Rules{"file": {Extensions: []string{"png"}, MaxSize: 5}}
	})
	f.do("POST", "/tus/", nil, length(1), named("a.exe")).is(422, "extension_not_allowed")
	f.patch(f.create(deferred, named("a.png")), 0, random(1), length(6)).is(422, "too_large")
	part := f.do("POST", "/tus/", random(1), length(1), partial).is(201).header.Get("Location")
	f.do("POST", "/tus/", nil, "Upload-Concat: final;"+part, named("a.exe")).is(422)
	f.create("Upload-Concat: final;"+part, named("a.png"))
}

// failers make completion end in the error that they are given, if it is not nil.
var failers = map[string]func(f *fixture, fail func() error){
	"handler": func(f *fixture, fail func() error) {
		withFilter(func(chunk []byte) ([]byte, error) { return chunk, fail() }, false)(f)
	},
	"commit": func(f *fixture, fail func() error) {
		f.chain = func(s *handlers.Store) []upload.Handler {
			s.BeforeCommit = func(_ *upload.Form, entries []*storage.Entry) ([]*storage.Entry, error) { return entries, fail() }
			return []upload.Handler{s}
		}
	},
	"delivery": func(f *fixture, fail func() error) {
		f.deliver = func(*upload.Form) error { return fail() }
	},
}

func TestRefusalIsToldAndFinal(t *testing.T) {
	for name, failer := range failers {
		for _, first := range []int{0, 4} {
			t.Run(fmt.Sprint(name, "/", first), func(t *testing.T) {
				f := start(t, func(f *fixture) { failer(f, func() error { return upload.Errorf(415, "no", "not this one") }) })
				url := f.create(length(10))
				f.patch(url, 0, random(first)).is(204)
				f.patch(url, first, random(10-first)).is(415, "not this one", "Upload-Offset: ")
				f.head(url).is(410, "Upload-Offset: ")
				f.patch(url, 10, []byte{}).is(410, "not this one")
				f.do("GET", url, nil).is(410)
				f.has(0, 1, 0)
			})
		}
	}
}

func TestSkippedOrStoppedFileIsRefused(t *testing.T) {
	for _, control := range []error{upload.ErrSkipFile, upload.ErrStopUpload, upload.ErrDropConnection} {
		f := start(t, withFilter(func([]byte) ([]byte, error) { return nil, control }, false))
		url := f.create(length(50_000))
		f.patch(url, 0, random(50_000)).is(422)
		f.head(url).is(410)
		f.has(0, 1, 0)
	}
}

func TestPassingFailureNeedsNoResending(t *testing.T) {
	for name, failer := range failers {
		t.Run(name, func(t *testing.T) {
			var mended atomic.Bool
			f := start(t, func(f *fixture) {
				failer(f, func() error {
					if mended.Load() {
						return nil
					}
					return upload.Errorf(502, "away", "it is away")
				})
			})
			data := random(10)
			url := f.do("POST", "/tus/", data[:4], length(10)).is(201).header.Get("Location")
			f.patch(url, 4, data[4:]).is(502)
			f.head(url).is(423, "Upload-Offset: ")
			f.patch(url, 10, []byte{}).is(502, "it is away")
			f.has(0, 1, 10)
			mended.Store(true)
			f.head(url).is(200, at(10))
			f.holds(url, data)
			f.has(1, 1, 10)
		})
	}
}

func TestUndecidedDeliveryKeepsTheOneFile(t *testing.T) {
	var calls, chainsBuilt atomic.Int32
	f := start(t, func(f *fixture) {
		build, deliver := f.chain, f.deliver
		f.chain = func(s *handlers.Store) []upload.Handler { chainsBuilt.Add(1); return build(s) }
		f.deliver = func(form *upload.Form) error {
			if deliver(form); calls.Add(1) == 1 {
				return &upload.Error{Status: 504}
			}
			return nil
		}
	})
	url := f.create(length(10), named("a.txt"))
	f.patch(url, 0, random(10)).is(504)
	f.has(1, 1, 10)
	f.head(url).is(200)
	f.has(1, 1, 10)
	forms := f.forms()
	if a, b := forms[0].Files[0].StorageInfo(), forms[1].Files[0].StorageInfo(); a != b || chainsBuilt.Load() != 1 {
		t.Errorf("first %+v, then %+v, from %d chains", a, b, chainsBuilt.Load())
	}
}

func TestChainSeesAndChangesTheWholeFile(t *testing.T) {
	f := start(t, func(f *fixture) {
		f.chain = func(s *handlers.Store) []upload.Handler {
			s.Key = func(k upload.KeyInfo) (string, error) { return "by/" + k.Values.Get("filename"), nil }
			upper := filter(func(chunk []byte) ([]byte, error) { return bytes.ToUpper(chunk), nil })
			return []upload.Handler{&handlers.Digest{SHA256: true}, upper, s}
		}
	})
	url := f.create(length(6), named("x"))
	f.patch(url, 0, []byte("abc")).is(204)
	f.patch(url, 3, []byte("def")).is(204, "Content-Location: /files/"+idOf(url)+"/by/x")
	f.holds(url, []byte("ABCDEF"))
	if got, want := f.forms()[0].Files[0].SHA256, fmt.Sprintf("%x", sha256.Sum256([]byte("abcdef"))); got != want {
		t.Errorf("SHA-256 %s, want %s", got, want)
	}
}

func TestBrokenPromiseOfReadOnlyPublishesNothing(t *testing.T) {
	for _, change := range []func([]byte) []byte{func(chunk []byte) []byte { return chunk[1:] }, bytes.ToUpper} {
		f := start(t, withFilter(func(chunk []byte) ([]byte, error) { return change(chunk), nil }, true))
		f.patch(f.create(length(5)), 0, []byte("hello")).is(500)
		f.has(0, 1, 5)
	}
}

func TestHoldsListsWhatIsUnfinished(t *testing.T) {
	f := start(t)
	fixed, open := f.create(length(10)), f.create(deferred)
	f.patch(open, 0, random(3)).is(204)
	f.do("POST", "/tus/", random(7), length(7)).is(201)
	startOn(t, f.disk, func(f *fixture) { f.Path = "/other" }).create(length(1))
	got := map[string]int64{}
	for usage, err := range f.Holds(context.Background()) {
		if err != nil {
			t.Fatal(err)
		}
		if !usage.HeldUntil.IsZero() {
			got[usage.ID] = usage.Size
		}
	}
	if want := map[string]int64{idOf(fixed): 10, idOf(open): 3}; !maps.Equal(got, want) {
		t.Errorf("holds %v, want %v", got, want)
	}
}

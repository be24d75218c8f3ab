package handlers_test

import (
	"bytes"
	"context"
	"fmt"
	"testing"

	"github.com/sluice-gateway/sluice/handlers"
	ct "github.com/sluice-gateway/sluice/handlers/internal/chaintest"
	"github.com/sluice-gateway/sluice/upload"
)

type account struct{ used, limit int64 }

func (a *account) Reserve(_ context.Context, n int64) error {
	if a.used+n > a.limit {
		return upload.Errorf(413, "quota_exceeded", "your files may take up %d bytes", a.limit)
	}
	a.used += n
	return nil
}

func (a *account) Release(ctx context.Context, n int64) {
	if ctx.Err() == nil {
		a.used -= n
	}
}

func TestQuotaIsExact(t *testing.T) {
	for code, quota := range map[string]func() *handlers.Quota{
		"file_too_large":    func() *handlers.Quota { return &handlers.Quota{File: 600, Owner: &account{limit: 1 << 30}} },
		"request_too_large": func() *handlers.Quota { return &handlers.Quota{Request: 1000, Owner: &account{limit: 1 << 30}} },
		"quota_exceeded":    func() *handlers.Quota { return &handlers.Quota{Owner: &account{limit: 1000}} },
	} {
		q := quota()
		ct.MustParse(t, chain{q, handlers.Discard{}}, ct.File("a", ct.Random(400)), ct.File("b", ct.Random(600)))
		if used := q.Owner.(*account).used; used != 1000 {
			t.Errorf("%s: %d bytes are charged", code, used)
		}
		q = quota()
		_, err := ct.Parse(t, chain{q, handlers.Discard{}}, ct.File("a", ct.Random(400)), ct.File("b", ct.Random(601)))
		ct.WantError(t, err, 413, code, " bytes")
		if used := q.Owner.(*account).used; used != 0 {
			t.Errorf("%s: %d bytes stay charged", code, used)
		}
	}
}

func TestQuotaAbortsMidStream(t *testing.T) {
	req, later := ct.Request(ct.Body(ct.File("a", ct.Random(4<<20)))), &ct.Spy{}
	_, err := ct.ParseRequest(t, req, upload.Options{Handlers: chain{&handlers.Quota{File: 100_000}, later, handlers.Discard{}}})
	ct.WantError(t, err, 413, "file_too_large", "quota.file")
	if unread := req.Body.(*bytes.Reader).Len(); unread < 3<<20 || later.Received > 100_000 {
		t.Errorf("%d bytes unread, %d passed on", unread, later.Received)
	}
}

func TestQuotaGivesBackWhatIsNotKept(t *testing.T) {
	second := func(err error) func(*ct.Spy) error {
		return func(s *ct.Spy) error {
			if s.Received == 320 {
				return err
			}
			return nil
		}
	}
	for i, c := range []struct {
		spy  ct.Spy
		want int64
	}{
		{ct.Spy{OnChunk: second(upload.ErrSkipFile)}, 21},
		{ct.Spy{OnComplete: second(upload.ErrSkipFile)}, 21},
		{ct.Spy{OnChunk: second(upload.ErrStopUpload)}, 20},
		{ct.Spy{OnComplete: second(upload.ErrStopUpload)}, 20},
		{ct.Spy{OnComplete: second(fmt.Errorf("broken"))}, 0},
		{ct.Spy{OnCommit: ct.FailOn("same", fmt.Errorf("broken"))}, 0},
	} {
		owner := &account{limit: 1000}
		ct.Parse(t, chain{&handlers.Quota{Owner: owner}, &c.spy, handlers.Discard{}},
			ct.File("same", ct.Random(20)), ct.File("same", ct.Random(300)), ct.File("same", ct.Random(1)))
		if owner.used != c.want {
			t.Errorf("case %d: %d bytes are charged, want %d", i, owner.used, c.want)
		}
	}
}

func TestQuotaGivesBackAfterCancel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	owner := &account{limit: 1000}
	leave := &ct.Spy{OnChunk: func(*ct.Spy) error { cancel(); return ctx.Err() }}
	_, err := upload.Parse(ctx, ct.Request(ct.Body(ct.File("a", ct.Random(9)))), upload.Options{Handlers: chain{&handlers.Quota{Owner: owner}, leave}})
	if err == nil || owner.used != 0 {
		t.Errorf("error %v, %d bytes charged", err, owner.used)
	}
}

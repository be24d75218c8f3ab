package list

import (
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

func FuzzQuery(f *testing.F) {
	cursor, _ := storage.Cursor{Created: time.Unix(1_800_000_000, 5), Key: "a/b c"}.MarshalText()
	f.Add("limit=5000&route=upload/&after=" + string(cursor))
	f.Add("since=2026-03-01&before=2026-03-01T12:00:00+01:00")
	f.Fuzz(func(t *testing.T, text string) {
		q, err := parseQuery(text)
		if err != nil {
			if e := upload.AsError(err); e.Code != "invalid_query" {
				t.Errorf("refused with %v", e)
			}
			return
		}
		if q.limit < 1 || q.limit > maxLimit || q.Owner != "" || q.AllOwners {
			t.Errorf("read as %+v", q)
		}
		if year := q.After.Created.UTC().Year(); year < 0 || year > 9999 { // no file was made then
			return
		}
		next, err := parseQuery(q.continued(q.After))
		if err != nil || next.limit != q.limit || next.Route != q.Route || !next.Since.Equal(q.Since) || !next.Before.Equal(q.Before) ||
			next.After.Key != q.After.Key || !next.After.Created.Equal(q.After.Created) {
			t.Errorf("%+v goes on as %+v, %v", q, next, err)
		}
	})
}

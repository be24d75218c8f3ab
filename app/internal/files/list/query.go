package list

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

const defaultLimit, maxLimit = 100, 1000

// query is what a request asks for. Its Owner is not set.
type query struct {
	storage.Query
	limit  int
	params url.Values
}

func parseQuery(text string) (q query, err error) {
	if q.params, err = url.ParseQuery(text); err != nil {
		return q, invalid("the query is not well formed: %v", err)
	}
	if q.Route, q.limit = q.params.Get("route"), defaultLimit; q.Route != "" {
		q.Route = "/" + strings.Trim(q.Route, "/")
	}
	if limit := q.params.Get("limit"); limit != "" {
		if q.limit, err = strconv.Atoi(limit); err != nil || q.limit < 1 {
			return q, invalid("limit is %.40q, not a number from 1 to %d", limit, maxLimit)
		}
		q.limit = min(q.limit, maxLimit)
	}
	if q.After.UnmarshalText([]byte(q.params.Get("after"))) != nil {
		return q, invalid(`after is not as the "next" of a list gave it`)
	}
	if q.Since, err = q.time("since"); err == nil {
		q.Before, err = q.time("before")
	}
	return q, err
}

func (q query) time(name string) (time.Time, error) {
	text := strings.ReplaceAll(q.params.Get(name), " ", "+") // the sign of a zone, unescaped
	if text == "" {
		return time.Time{}, nil
	}
	for _, layout := range [...]string{time.RFC3339, time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, invalid("%s is %.40q, not a time such as 2026-03-01T12:00:00Z or a day such as 2026-03-01", name, text)
}

func invalid(format string, args ...any) error {
	return upload.Errorf(http.StatusBadRequest, "invalid_query", format, args...)
}

// continued returns the query of the page that follows a place.
func (q query) continued(after storage.Cursor) string {
	text, _ := after.MarshalText() // it cannot fail
	q.params.Set("after", string(text))
	return q.params.Encode()
}

// selects is the part of a catalog's work that concerns time.
func (q query) selects(f storage.Info) bool {
	return !f.Created.Before(q.Since) && (q.Before.IsZero() || f.Created.Before(q.Before)) &&
		(q.After.Key == "" || order(q.After, place(f)) < 0)
}

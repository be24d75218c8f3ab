package pgcatalog

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	selectFiles = `SELECT info FROM sluice_files WHERE store = $1 AND sluice_built($1)`
	selectUsage = `SELECT owner, route, files, bytes FROM sluice_usage WHERE store = $1 AND sluice_built($1)`
)

var limit = fmt.Sprint(" LIMIT ", batchSize)

// batches yields the items of one batch after another. next is given the last item
// so far, or nil.
func batches[T any](next func(last *T) ([]T, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var last *T
		for {
			batch, err := next(last)
			if err != nil {
				var none T
				yield(none, err)
				return
			}
			for _, item := range batch {
				if !yield(item, nil) {
					return
				}
			}
			if len(batch) < batchSize {
				return
			}
			last = &batch[len(batch)-1]
		}
	}
}

func (c *catalog) Find(ctx context.Context, id string) (storage.Info, error) {
	found, err := query(ctx, c, scanInfo, selectFiles+` AND id_digest = $2 LIMIT 1`, digest(id))
	if err != nil {
		return storage.Info{}, err
	} else if len(found) == 0 {
		return storage.Info{}, fmt.Errorf("%w: no file has the id %q", storage.ErrNotFound, id)
	}
	return found[0], nil
}

func (c *catalog) Files(ctx context.Context, q storage.Query) iter.Seq2[storage.Info, error] {
	return batches(func(last *storage.Info) ([]storage.Info, error) {
		after := q.After
		if last != nil {
			after = storage.Cursor{Created: last.Created, Key: last.Key}
		}
		sql, args := selectFiles, []any{}
		for _, term := range []struct {
			applies bool
			test    string
			value   []byte
		}{
			{!q.AllOwners, "owner_digest =", digest(q.Owner)},
			{q.Route != "", "route_digest =", digest(q.Route)},
			{!q.Since.IsZero(), "created >=", place(q.Since, "")},
			{!q.Before.IsZero(), "created <", place(q.Before, "")},
			{after.Key != "", "created <", place(after.Created, after.Key)},
		} {
			if term.applies {
				args = append(args, term.value)
				sql += fmt.Sprintf(" AND %s $%d", term.test, len(args)+1)
			}
		}
		return query(ctx, c, scanInfo, sql+` ORDER BY created DESC`+limit, args...)
	})
}

func (c *catalog) Due(ctx context.Context, now time.Time) iter.Seq2[storage.Info, error] {
	return batches(func(last *storage.Info) ([]storage.Info, error) {
		after := []byte{}
		if last != nil {
			after = place(last.Expires, last.Key)
		}
		return query(ctx, c, scanInfo, selectFiles+` AND expires > $2 AND expires < $3 ORDER BY expires`+limit,
			after, place(now.Add(time.Nanosecond), ""))
	})
}

func scanUsage(row pgx.CollectableRow) (u storage.Usage, err error) {
	var owner, route []byte
	err = row.Scan(&owner, &route, &u.Files, &u.Bytes)
	u.Owner, u.Route = string(owner), string(route)
	return u, err
}

// Usage first settles the owner's commits that were cut off, since quotas rest on it.
func (c *catalog) Usage(ctx context.Context, owner string) ([]storage.Usage, error) {
	const (
		ofOwner  = ` AND owner_digest = $2`
		cutOff   = ofOwner + ` AND NOT checked`
		anyDoubt = ` UNION ALL (SELECT '', '', -1, 0 FROM sluice_doubts WHERE store = $1 AND lapses < now()` + cutOff + ` LIMIT 1)`
	)
	for {
		usage, err := query(ctx, c, scanUsage, selectUsage+ofOwner+anyDoubt+` ORDER BY 2`, digest(owner))
		if !slices.ContainsFunc(usage, func(u storage.Usage) bool { return u.Files < 0 }) {
			return usage, err
		}
		if err := c.settle(ctx, cutOff, digest(owner)); err != nil {
			return nil, err
		}
	}
}

func (c *catalog) AllUsage(ctx context.Context) iter.Seq2[storage.Usage, error] {
	return batches(func(last *storage.Usage) ([]storage.Usage, error) {
		owner, route := []byte{}, []byte{}
		if last != nil {
			owner, route = digest(last.Owner), digest(last.Route)
		}
		return query(ctx, c, scanUsage,
			selectUsage+` AND (owner_digest, route_digest) > ($2, $3) ORDER BY owner_digest, route_digest`+limit, owner, route)
	})
}

package pgcatalog

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	tick = 500 * time.Millisecond
	// A doubt lapses this long after its process last renewed it. That is sooner than
	// the gateway gives back a dead node's share of a quota.
	doubtLife = 3 * time.Second
	// A lapsed doubt is checked a second time this much later, since a request of its
	// process may still have been on its way.
	secondCheck = time.Minute
)

// begin returns a token whose rows are renewed until end is called.
func (c *catalog) begin() (token string, end func()) {
	token = storage.NewID()
	c.running.Store(token, time.Now())
	return token, func() { c.running.Delete(token) }
}

func (c *catalog) renew(ctx context.Context) error {
	var tokens []string
	c.running.Range(func(key, value any) bool {
		token, _ := key.(string)
		if begun, _ := value.(time.Time); time.Since(begun) > tick {
			tokens = append(tokens, token)
		}
		return true
	})
	if len(tokens) == 0 {
		return nil
	}
	return c.exec(ctx, `WITH scan AS (UPDATE sluice_stores SET lapses = now() + $4 WHERE store = $1 AND token = ANY ($2))
		UPDATE sluice_doubts SET lapses = now() + $3, checked = false WHERE store = $1 AND token = ANY ($2)`, tokens, doubtLife, scanLife)
}

// doubt notes that keys are about to change.
func (c *catalog) doubt(ctx context.Context, token string, keys, ids, owners [][]byte) error {
	return c.exec(ctx, `INSERT INTO sluice_doubts (store, token, lapses, key, id, owner_digest)
		SELECT $1, $2, now() + $3, * FROM unnest($4::bytea[], $5::bytea[], $6::bytea[]) WHERE sluice_built($1)`,
		token, doubtLife, keys, ids, owners)
}

// settled reports whether the store has given an answer about a key.
func settled(err error) bool { return err == nil || errors.Is(err, storage.ErrNotFound) }

// mend has a key's row agree with the store, and returns the file there, or nil.
// Others may change the key meanwhile, so it deletes only the row that it saw before
// it asked the store, and asks again after it has written one.
func (c *catalog) mend(ctx context.Context, key string) (*storage.Info, error) {
	for {
		rows, err := query(ctx, c, pgx.RowTo[[]byte], `SELECT info FROM sluice_files WHERE store = $1 AND key = $2`, []byte(key))
		if err != nil {
			return nil, err
		}
		info, err := c.Stat(ctx, key)
		switch {
		case errors.Is(err, storage.ErrDamaged): // it is still there, and the row says whose it is
			return nil, nil
		case !settled(err):
			return nil, err
		case err != nil && len(rows) == 0:
			return nil, nil
		case err != nil:
			return nil, c.exec(ctx, `DELETE FROM sluice_files WHERE store = $1 AND key = $2 AND info = $3`, []byte(key), rows[0])
		case len(rows) > 0 && bytes.Equal(rows[0], encode(info)):
			return &info, nil
		}
		var batch pgx.Batch
		c.put(&batch, info)
		if err := c.send(ctx, &batch); err != nil {
			return nil, err
		}
	}
}

// lapsed is a doubt that nobody renews.
type lapsed struct {
	Token   string
	Key, ID []byte
	// Commit is not set for a deletion.
	Commit, Checked bool
}

// elsewhere reports whether the doubt's file may have been given another key,
// which only a scan finds. found is the file at the key that was asked for.
func (d lapsed) elsewhere(found *storage.Info) bool {
	if !d.Commit {
		return false
	}
	if found != nil {
		return len(d.ID) == 0 || found.ID != string(d.ID)
	}
	// The key may have been taken then, unless it holds the file's own id. A commit
	// that has reported its failure has no id.
	return d.ID != nil && (len(d.ID) == 0 || !strings.Contains(string(d.Key), string(d.ID)))
}

func (c *catalog) settleLapsed(ctx context.Context) error { return c.settle(ctx, "") }

// settle looks up the keys of a batch of lapsed doubts that meet a condition. Any
// number of processes can do so at once.
func (c *catalog) settle(ctx context.Context, condition string, args ...any) (failed error) {
	doubts, err := query(ctx, c, pgx.RowToStructByPos[lapsed], `SELECT token, key, id, owner_digest IS NOT NULL, checked
		FROM sluice_doubts WHERE store = $1 AND lapses < now()`+condition+` ORDER BY lapses DESC`+limit, args...)
	if err != nil {
		return err
	}
	const same = ` WHERE store = $1 AND token = $2 AND key = $3 AND lapses < now()`
	for _, d := range doubts {
		found, err := c.mend(ctx, string(d.Key))
		if err == nil && !d.Checked && d.elsewhere(found) {
			err = c.exec(ctx, `UPDATE sluice_stores SET stale = true WHERE store = $1`)
		}
		if err == nil && d.Checked {
			err = c.exec(ctx, `DELETE FROM sluice_doubts`+same+` AND checked`, d.Token, d.Key)
		} else if err == nil {
			err = c.exec(ctx, `UPDATE sluice_doubts SET checked = true, lapses = now() + $4`+same, d.Token, d.Key, secondCheck)
		}
		if errors.Is(err, storage.ErrUnavailable) || ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		} else if err != nil {
			failed = err
		}
	}
	return failed
}
